import { Option } from 'commander';
import type { DeploymentView } from '../../api/views.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, short } from '../output.ts';

interface Options extends CommonOptions {
  forceCleanBuild?: boolean;
  rollback?: boolean;
}

export const deploy: Register = (program) => {
  defineForApp(
    program,
    'deploy [ref]',
    'build a pushed branch, tag or commit and activate it',
    'gear deploy -a shop v1.4.0',
  )
    .option('--force-clean-build', 'install the dependencies afresh')
    .addOption(new Option('--rollback', 'the same as gear rollback').conflicts('forceCleanBuild'))
    .action((ref: string | undefined, options: Options) =>
      options.rollback
        ? goLive(options, 'rollback', { id: ref })
        : goLive(options, 'deploy', { ref, force_clean_build: options.forceCleanBuild }),
    );
};

export async function goLive(
  options: CommonOptions,
  action: 'deploy' | 'activate' | 'rollback',
  body: object,
): Promise<void> {
  const { client, path } = await appFor(options);
  const deployment = await client.job<DeploymentView & { url: string }>('POST', `${path}/${action}`, body);
  print(options.json, deployment, `${short(deployment.id)} is live at ${deployment.url}`);
}
