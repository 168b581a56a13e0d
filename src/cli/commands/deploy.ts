import { Option } from 'commander';
import { liveText } from '../../api/outcome-text.ts';
import type { Activated } from '../../api/views.ts';
import { GearError } from '../../base/errors.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';
import { printPlan, type RolloutOptions, rolloutFields, withRolloutFlags } from '../rollout.ts';
import {
  flagsOf,
  isArtifact,
  type SourceOptions,
  sendArtifact,
  withChecksumFlag,
  withDeployFlags,
} from '../source.ts';

type Live = Activated & { url: string };

export const deploy: Register = (program) => {
  const command = defineForApp(
    program,
    'deploy [source]',
    'deploy a pushed branch, tag or commit, or an artifact: a file, a URL, or - for standard input',
    'gear deploy -a shop v1.4.0\ngear deploy -a api build/api.tar.gz',
  );
  withRolloutFlags(withChecksumFlag(withDeployFlags(command)))
    .addOption(
      new Option('--rollback', 'the same as gear rollback').conflicts([
        'forceCleanBuild',
        'hotDeploy',
        'sha256',
      ]),
    )
    .addOption(
      new Option('--release <version>', 'deploy to the group of this version, such as 1.2.x').conflicts([
        'rollback',
        'dryRun',
      ]),
    )
    .action(
      async (
        source: string | undefined,
        options: RolloutOptions & SourceOptions & { rollback?: boolean; release?: string },
      ) => {
        if (options.rollback) return goLive(options, 'rollback', source);
        if (options.release !== undefined)
          return (await import('../release.ts')).deployRelease(options.release, source, options);
        const rollout = rolloutFields(options);
        if (options.dryRun) return printPlan(options, { action: 'deploy', ...rollout });
        const { client, path } = appFor(options);
        if (source !== undefined && (await isArtifact(source, client, path))) {
          return announce(options, await sendArtifact(source, client, `${path}/deploy`, options, rollout));
        }
        if (options.sha256)
          throw new GearError(
            'usage',
            '--sha256 is for an artifact, and none is given.',
            'Name a file or a URL.',
          );
        announce(
          options,
          await client.job<Live>(
            'POST',
            `${path}/deploy`,
            json({ ref: source, ...flagsOf(options), ...rollout }),
          ),
        );
      },
    );
};

export async function goLive(
  options: RolloutOptions,
  action: 'activate' | 'rollback' | 'promote',
  id: string | undefined,
): Promise<void> {
  const body = { id, ...rolloutFields(options) };
  if (options.dryRun) return printPlan(options, { action, ...body });
  const { client, path } = appFor(options);
  const live = await client.job<Live>('POST', `${path}/${action}`, json({ ...body, pin: options.pin }));
  announce(options, live, options.pin ? '\nIt is pinned: new deployments wait, until `gear unpin`.' : '');
}

function announce(options: CommonOptions, deployment: Live, more = ''): void {
  print(options.json, deployment, liveText(deployment, deployment.url) + more);
}
