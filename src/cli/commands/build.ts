import type { DeploymentView } from '../../api/views.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, short } from '../output.ts';

export const build: Register = (program) => {
  defineForApp(
    program,
    'build [ref]',
    'build a pushed branch, tag or commit, and activate nothing',
    'gear build -a shop main',
  )
    .option('--force-clean-build', 'install the dependencies afresh')
    .action(async (ref: string | undefined, options: CommonOptions & { forceCleanBuild?: boolean }) => {
      const { client, name, path } = await appFor(options);
      const built = await client.job<DeploymentView>('POST', `${path}/build`, {
        ref,
        force_clean_build: options.forceCleanBuild,
      });
      print(
        options.json,
        built,
        `Built ${short(built.id)}. To make it live: gear activate -a ${name} ${short(built.id)}`,
      );
    });
};
