import { Option } from 'commander';
import { type DeploymentView, liveText } from '../../api/views.ts';
import { GearError } from '../../base/errors.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';
import {
  flagsOf,
  isArtifact,
  type SourceOptions,
  sendArtifact,
  withChecksumFlag,
  withDeployFlags,
} from '../source.ts';

type Live = DeploymentView & { url: string };

export const deploy: Register = (program) => {
  const command = defineForApp(
    program,
    'deploy [source]',
    'deploy a pushed branch, tag or commit, or an artifact: a file, a URL, or - for standard input',
    'gear deploy -a shop v1.4.0\ngear deploy -a api build/api.tar.gz',
  );
  withChecksumFlag(withDeployFlags(command))
    .addOption(
      new Option('--rollback', 'the same as gear rollback').conflicts([
        'forceCleanBuild',
        'hotDeploy',
        'sha256',
      ]),
    )
    .action(
      async (source: string | undefined, options: CommonOptions & SourceOptions & { rollback?: boolean }) => {
        if (options.rollback) return goLive(options, 'rollback', { id: source });
        const { client, path } = appFor(options);
        if (source !== undefined && (await isArtifact(source, client, path))) {
          return announce(options, await sendArtifact(source, client, `${path}/deploy`, options));
        }
        if (options.sha256)
          throw new GearError(
            'usage',
            '--sha256 is for an artifact, and none is given.',
            'Name a file or a URL.',
          );
        announce(
          options,
          await client.job<Live>('POST', `${path}/deploy`, json({ ref: source, ...flagsOf(options) })),
        );
      },
    );
};

export async function goLive(
  options: CommonOptions,
  action: 'activate' | 'rollback',
  body: object,
): Promise<void> {
  const { client, path } = appFor(options);
  announce(options, await client.job<Live>('POST', `${path}/${action}`, json(body)));
}

function announce(options: CommonOptions, deployment: Live): void {
  print(options.json, deployment, liveText(deployment, deployment.url));
}
