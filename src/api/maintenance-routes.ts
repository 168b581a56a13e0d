import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { parseSettings } from '../gear/settings.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, route } from './route.ts';

const answer = z.object({
  on: z.boolean(),
  message: z.string(),
  own_page: z.boolean(),
  retry_after: z.int().describe('seconds'),
});
const body = z.strictObject({
  message: z.string().optional().describe('text for the built-in page'),
  page: z.string().optional().describe('HTML in place of the built-in page'),
  retry_after: z.int().optional().describe('seconds'),
});

export type MaintenanceView = z.output<typeof answer>;

/** These need the scope of `stop`, so that a CI job can put the page up around a migration. */
export function maintenanceRoutes(operations: Operations): ApiRoute[] {
  const view = (app: string): MaintenanceView => {
    const { settings } = operations.app(app);
    return {
      on: settings.maintenance,
      message: settings.maintenance_message,
      own_page: settings.maintenance_page !== '',
      retry_after: settings.maintenance_retry_after,
    };
  };
  const turn = async (
    app: string,
    maintenance: boolean,
    { message, page, retry_after }: z.output<typeof body>,
  ): Promise<MaintenanceView> => {
    if (message && page)
      throw new GearError(
        'invalid_input',
        'A message is shown only on the built-in page.',
        'Give a message or a page, not both.',
      );
    // What is left out goes back to its default, so the words for one outage never turn up in the next.
    const changes = {
      maintenance,
      maintenance_message: message,
      maintenance_page: page,
      maintenance_retry_after: retry_after,
    };
    await operations.configure(app, parseSettings(changes));
    return view(app);
  };
  const path = '/v1/apps/:app/maintenance';
  return [
    route(
      { method: 'GET', path, summary: 'Tell whether an app is in maintenance', scope: 'read', answer },
      ({ app }) => view(app),
    ),
    route(
      {
        method: 'PUT',
        path,
        action: 'maintenance on',
        summary: "Answer an app's requests with a maintenance page",
        scope: 'deploy',
        body,
        answer,
      },
      (call) => turn(call.app, true, call.body),
    ),
    route(
      {
        method: 'DELETE',
        path,
        action: 'maintenance off',
        summary: "End an app's maintenance",
        scope: 'deploy',
        answer,
      },
      ({ app }) => turn(app, false, {}),
    ),
  ];
}
