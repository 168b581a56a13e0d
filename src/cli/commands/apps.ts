import type { AppSummary } from '../../api/views.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print, short, table } from '../output.ts';

export const apps: Register = (program) => {
  define(program, 'apps', 'list the apps', 'gear apps').action(async (options: CommonOptions) => {
    const list = await clientFor(options).call<AppSummary[]>('GET', '/v1/apps');
    const rows = list.map(({ name, state, deployment, url }) => [name, state, short(deployment), url]);
    print(
      options.json,
      list,
      rows.length > 0
        ? table(['NAME', 'STATE', 'DEPLOYMENT', 'URL'], rows)
        : 'No apps yet. Make one with: gear create NAME',
    );
  });
};
