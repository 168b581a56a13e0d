import { Option } from 'commander';
import type { ReleaseView } from '../../api/groups/release-routes.ts';
import { liveText } from '../../api/outcome-text.ts';
import { GearError } from '../../base/errors.ts';
import { segment } from '../api-path.ts';
import { json } from '../client.ts';
import { appFor, defineForApp, type Register } from '../define.ts';
import { announceLive, goLive, type Live, printPlan } from '../go-live.ts';
import { print } from '../output.ts';
import { type RolloutOptions, rolloutFields, withRolloutFlags } from '../rollout.ts';
import {
  flagsOf,
  isArtifact,
  type SourceOptions,
  sendArtifact,
  withChecksumFlag,
  withDeployFlags,
} from '../source.ts';
import { remarkOnUnpushed } from '../unpushed.ts';

interface Options extends RolloutOptions, SourceOptions {
  rollback?: boolean;
  release?: string;
}

export const deploy: Register = (program) => {
  const command = defineForApp(
    program,
    'deploy [source]',
    'deploy a pushed branch, tag or commit, or an artifact: a file, a URL, or - for standard input',
    'gear deploy -a shop v1.4.0\ngear deploy -a api build/api.tar.gz',
  ).summary('deploy a pushed ref, or an archive');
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
    .action(async (source: string | undefined, options: Options) => {
      if (options.rollback) return goLive(options, 'rollback', source);
      if (options.release !== undefined) return deployRelease(options.release, source, options);
      if (options.dryRun) return printPlan(options, { action: 'deploy', ...rolloutFields(options) });
      const app = appFor(options);
      const live = await send<Live>(app, 'deploy', source, options);
      announceLive(options, live);
      remarkOnUnpushed(app.name, live);
    });
};

/** To the group of a version, and not to the app itself. */
async function deployRelease(version: string, source: string | undefined, options: Options): Promise<void> {
  if (version.trim() === '')
    throw new GearError('usage', '--release is empty.', 'Give a version like 1.2.3.');
  const release = await send<ReleaseView>(appFor(options), `releases/${segment(version)}`, source, options);
  const { deployment, url, reason, app } = release;
  const text = deployment
    ? `${liveText(deployment, url)}\nCommands reach it with -a ${app}`
    : `Nothing was deployed: ${reason}`;
  print(options.json, release, text);
}

async function send<Answer>(
  { client, path }: ReturnType<typeof appFor>,
  route: string,
  source: string | undefined,
  options: Options,
): Promise<Answer> {
  const rollout = rolloutFields(options);
  if (source !== undefined && (await isArtifact(source, client, path)))
    return sendArtifact(source, client, `${path}/${route}`, options, rollout);
  if (options.sha256)
    throw new GearError('usage', '--sha256 is for an artifact, and none is given.', 'Name a file or a URL.');
  return client.job('POST', `${path}/${route}`, json({ ref: source, ...flagsOf(options), ...rollout }));
}
