import type { DeploymentView } from '../../api/views.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, short, shortTime, table } from '../output.ts';

export const deployments: Register = (program) => {
  defineForApp(
    program,
    'deployments',
    "list an app's deployments, newest first",
    'gear deployments -a shop',
  ).action(async (options: CommonOptions) => {
    const { client, name, path } = appFor(options);
    const list = await client.call<DeploymentView[]>('GET', `${path}/deployments`);
    const gears = list.reduce((sum, d) => sum + (d.gears ?? 0), 0);
    const mixed = list.some((d) => d.gears && d.status !== 'active');
    const rows = list.map((d) => [
      short(d.id),
      mixed && d.gears ? `${d.status}, on ${d.gears}/${gears} gears` : d.status,
      d.ref ?? '-',
      short(d.commit),
      shortTime(d.created_at),
      shortTime(d.activations.at(-1)),
    ]);
    const errors = list.flatMap(({ id, error }) => (error ? [`\n${short(id)}: ${error}`] : []));
    const text =
      table(['ID', 'STATUS', 'REF', 'COMMIT', 'CREATED', 'LAST ACTIVATED'], rows) + errors.join('');
    print(options.json, list, list.length > 0 ? text : `${name} has no deployments yet.`);
  });
};
