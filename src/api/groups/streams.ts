import { type Settings, settingsSchema } from '../../gear/settings.ts';
import type { Stream } from './stored.ts';

export interface Release {
  stream: Stream;
  version: string;
  /** Whether it is a pre-release, and the app takes none. */
  unwanted: boolean;
}

export function previewsOf({ previews }: Settings, kind: 'branches' | 'pull-requests'): boolean {
  return previews === kind || previews === 'all';
}

/** The stream of any branch but the deployment branch, whether or not previews are on. */
export function branchStream(ref: string, { deployment_branch }: Settings): Stream | undefined {
  const [, name] = /^refs\/heads\/(.+)$/.exec(ref) ?? [];
  const production = deployment_branch ? [deployment_branch] : ['main', 'master'];
  if (name === undefined || production.includes(name)) return undefined;
  // It becomes the deployment branch of its group, and a refspec.
  const valid = settingsSchema.shape.deployment_branch.safeParse(name).data === name;
  return valid ? { kind: 'branch', name } : undefined;
}

/** Undefined for what is no semantic version, with or without a `v`. */
export async function releaseOf(text: string, settings: Settings): Promise<Release | undefined> {
  const { default: parse } = await import('semver/functions/parse.js');
  const parsed = /^v?\d\S*$/.test(text) ? parse(text) : null;
  if (!parsed) return undefined;
  const { major, minor, version, prerelease } = parsed;
  const name = settings.version_groups === 'major' ? `${major}.x` : `${major}.${minor}.x`;
  return {
    stream: { kind: 'version', name },
    version,
    unwanted: prerelease.length > 0 && !settings.prereleases,
  };
}

export async function releaseOfTag(ref: string, settings: Settings): Promise<Release | undefined> {
  const [, tag] = /^refs\/tags\/(.+)$/.exec(ref) ?? [];
  return tag === undefined || settings.version_groups === 'off' ? undefined : releaseOf(tag, settings);
}

/** A comparison for `sort`. */
export async function highestFirst(): Promise<(a: string, b: string) => number> {
  return (await import('semver/functions/rcompare.js')).default;
}

export function whyUnwanted(app: string, { version }: Release): string {
  return `${version} is a pre-release. To deploy those too: gear config -a ${app} prereleases true`;
}
