import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { certificateView } from '../front/certificates/view.ts';
import { domainSchema, hostsOf } from '../gear/settings.ts';
import { domainUrl } from './links.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, route } from './route.ts';

const domainView = z.object({ domain: z.string(), url: z.string(), certificate: certificateView.nullable() });
const answer = z.array(domainView);

export type DomainView = z.output<typeof domainView>;

export function domainRoutes(operations: Operations): ApiRoute[] {
  const list = (app: string): DomainView[] => {
    const certificates = operations.front.certificates.list(app);
    return hostsOf(app, operations.app(app).settings).map((domain) => ({
      domain,
      url: domainUrl(domain, operations.httpAddress),
      certificate: certificates.find((each) => each.domain === domain) ?? null,
    }));
  };
  // Each edit of an app's list starts from the outcome of the one before.
  const edits = new Map<string, Queue>();
  const edit = async (app: string, change: (domains: string[]) => string[]): Promise<DomainView[]> => {
    const queue = edits.get(operations.app(app).name) ?? new Queue();
    edits.set(app, queue);
    await queue.run(() =>
      operations.configure(app, { domains: change(operations.app(app).settings.domains) }),
    );
    return list(app);
  };
  const path = '/v1/apps/:app/domains';
  return [
    route({ method: 'GET', path, summary: "List an app's domains", scope: 'read', answer }, ({ app }) =>
      list(app),
    ),
    route(
      {
        method: 'POST',
        path,
        action: 'domains add',
        summary: 'Add domains to an app',
        scope: 'admin',
        body: z.strictObject({ domains: z.array(z.string()).min(1).max(1000) }),
        answer,
      },
      ({ app, body }) => edit(app, (domains) => [...new Set([...domains, ...body.domains.map(domainNamed)])]),
    ),
    route(
      {
        method: 'DELETE',
        path: `${path}/:domain`,
        action: 'domains remove',
        summary: 'Take a domain from an app',
        scope: 'admin',
        answer,
      },
      ({ c, app }) =>
        edit(app, (domains) => {
          const domain = domainNamed(c.req.param('domain') ?? '');
          if (domains.includes(domain)) return domains.filter((each) => each !== domain);
          const hint = `${didYouMean(domain, domains)}List them with: gear domains -a ${app}`;
          throw new GearError('not_found', `${domain} was not added to ${app}.`, hint);
        }),
    ),
  ];
}

export function domainNamed(typed: string): string {
  const domain = domainSchema.safeParse(typed).data;
  if (domain) return domain;
  throw new GearError(
    'invalid_input',
    `${quoted(typed)} is not a host name.`,
    'Write it like shop.example.com, with no scheme, port, path or wildcard.',
  );
}
