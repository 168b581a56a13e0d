import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import satisfies from 'semver/functions/satisfies.js';
import type { Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { peek } from '../advice/read.ts';
import { versionOnPath } from '../runtime-version.ts';

/** Has node-gyp build addons against the headers that came with the app's Node, which it would otherwise download. */
export async function withNodeHeaders(place: Workplace, manager: string): Promise<Workplace> {
  const { env } = place;
  const node = findOnPath('node', env.PATH);
  const isSet = Object.keys(env).some((name) =>
    /^npm_(config|package_config_node_gyp)_(nodedir|target|dist_?url|tarball)$/i.test(name),
  );
  if (!node || isSet || /^\s*(nodedir|target|dist-?url)\s*=/m.test(peek(place.cwd, '.npmrc'))) return place;
  const prefix = dirname(dirname(realpathSync(node)));
  const header = peek(prefix, join('include', 'node', 'node_version.h'));
  const parts = [...header.matchAll(/^#define NODE_(?:MAJOR|MINOR|PATCH)_VERSION (\d+)/gm)].map(
    ([, part]) => part,
  );
  const matches = parts.length > 0 && parts.join('.') === (await versionOnPath('node', place));
  if (!matches) return place;
  const name =
    manager === 'npm' && hasRecentNodeGyp(env.PATH)
      ? 'npm_package_config_node_gyp_nodedir'
      : 'npm_config_nodedir';
  return { ...place, env: { ...env, [name]: prefix } };
}

/** From 11.4 on, node-gyp has variables of its own, and the npm that comes with it warns of the older names. */
function hasRecentNodeGyp(path: string | undefined): boolean {
  const npm = findOnPath('npm', path);
  const json = npm && peek(dirname(realpathSync(npm)), '../node_modules/node-gyp/package.json');
  return satisfies(/"version": *"([^"]+)"/.exec(json ?? '')?.[1] ?? '', '>=11.4');
}
