import type { AppSummary } from '../../api/views.ts';
import { GearError } from '../../base/errors.ts';
import { appPath } from '../api-path.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print } from '../output.ts';
import { ask } from '../prompt.ts';

export const destroy: Register = (program) => {
  define(
    program,
    'destroy <app>',
    'stop an app and delete it, with its data, deployments, repository and release groups',
    'gear destroy shop --yes',
  )
    .summary('delete an app with all that it has')
    .option('-y, --yes', 'do not ask first')
    .action(async (name: string, options: CommonOptions & { yes?: boolean }) => {
      const client = clientFor(options);
      if (!options.yes) {
        await client.call('GET', appPath(name));
        const apps = await client.call<AppSummary[]>('GET', '/v1/apps');
        const groups = apps.filter(({ group }) => group?.app === name).map((app) => app.name);
        const more = groups.length > 0 ? `, and its release groups with theirs: ${groups.join(', ')}` : '';
        const warning = `This deletes ${name} for good, with its data directory${more}.`;
        if (!process.stdin.isTTY) throw new GearError('usage', warning, 'Add --yes to go ahead.');
        if ((await ask(`${warning} Type its name to go ahead: `)) !== name) {
          throw new GearError('cancelled', "That is not the app's name.", 'Nothing was deleted.');
        }
      }
      const gone = await client.call<{ groups?: string[] }>('DELETE', appPath(name));
      print(options.json, gone, `Destroyed ${[name, ...(gone.groups ?? [])].join(', ')}.`);
    });
};
