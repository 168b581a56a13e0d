import type { DeploymentView } from '../../api/views.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, short } from '../output.ts';
import { flagsOf, type SourceOptions, withDeployFlags } from '../source.ts';

export const build: Register = (program) => {
  const description = 'build a pushed branch, tag or commit, and activate nothing';
  withDeployFlags(defineForApp(program, 'build [ref]', description, 'gear build -a shop main')).action(
    async (ref: string | undefined, options: CommonOptions & SourceOptions) => {
      const { client, name, path } = appFor(options);
      announceReady(
        options,
        name,
        await client.job('POST', `${path}/build`, json({ ref, ...flagsOf(options) })),
      );
    },
  );
};

export function announceReady(options: CommonOptions, app: string, deployment: DeploymentView): void {
  const id = short(deployment.id);
  print(options.json, deployment, `${id} is ready. To make it live: gear activate -a ${app} ${id}`);
}
