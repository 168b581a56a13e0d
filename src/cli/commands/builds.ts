import type { BuildLog, BuildView } from '../../api/history/views.ts';
import { GearError } from '../../base/errors.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, say, short, shortTime, table } from '../output.ts';

const HEADER = ['ID', 'STARTED', 'ACTION', 'OUTCOME', 'TOOK', 'DEPLOYMENT', 'REF', 'WHO'];

export const builds: Register = (program) => {
  defineForApp(
    program,
    'builds [id]',
    'list the latest pushes, builds and activations, or print the output of one',
    'gear builds -a shop\ngear builds -a shop 12',
  )
    .summary("list the latest deploys, or print one's output")
    .action(async (id: string | undefined, options: CommonOptions) => {
      const { client, name, path } = appFor(options);
      if (id === undefined) {
        const list = await client.call<BuildView[]>('GET', `${path}/builds`);
        const text = table(HEADER, list.map(rowOf), `No builds of ${name} are kept here.`);
        return print(options.json, list, text);
      }
      if (!/^\d+$/.test(id))
        throw new GearError('usage', "A build's id is a number.", `List them with: gear builds -a ${name}`);
      const build = await client.call<BuildLog>('GET', `${path}/builds/${id}`);
      print(options.json, build, build.lines.join('\n'));
      if (options.json) return;
      if (build.outcome === 'running') say('It is still running.');
      if (build.outcome === 'interrupted') say('The daemon stopped before it had ended.');
    });
};

function rowOf({ id, at, action, outcome, seconds, deployment, ref, who }: BuildView): string[] {
  const took = seconds === null ? '-' : `${seconds.toFixed(1)} s`;
  return [id, shortTime(at), action, outcome, took, short(deployment), ref ?? '-', who];
}
