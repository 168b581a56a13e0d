import type { ReleaseView } from '../api/groups/release-routes.ts';
import { liveText } from '../api/outcome-text.ts';
import { GearError } from '../base/errors.ts';
import { json } from './client.ts';
import { appFor } from './define.ts';
import { print } from './output.ts';
import { type RolloutOptions, rolloutFields } from './rollout.ts';
import { flagsOf, isArtifact, type SourceOptions, sendArtifact } from './source.ts';
import { segment } from './typed-input.ts';

/** `gear deploy --release`: to the group of a version, and not to the app itself. */
export async function deployRelease(
  version: string,
  source: string | undefined,
  options: RolloutOptions & SourceOptions,
): Promise<void> {
  if (version.trim() === '')
    throw new GearError('usage', '--release is empty.', 'Give a version like 1.2.3.');
  const { client, path: app } = appFor(options);
  const [path, rollout] = [`${app}/releases/${segment(version)}`, rolloutFields(options)];
  const artifact = source !== undefined && (await isArtifact(source, client, app));
  if (options.sha256 && !artifact)
    throw new GearError('usage', '--sha256 is for an artifact, and none is given.', 'Name a file or a URL.');
  const release = await (artifact
    ? sendArtifact<ReleaseView>(source, client, path, options, rollout)
    : client.job<ReleaseView>('POST', path, json({ ref: source, ...flagsOf(options), ...rollout })));
  const { deployment, url, reason } = release;
  print(
    options.json,
    release,
    deployment
      ? `${liveText(deployment, url)}\nCommands reach it with -a ${release.app}`
      : `Nothing was deployed: ${reason}`,
  );
}
