import { basename, join, relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { ifExists, isInside } from '../base/files.ts';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from '../base/guarded-fs.ts';
import { hasHash, surelyHasHash } from '../base/hashed-names.ts';
import type { Job } from '../base/progress.ts';
import { quoted } from '../base/text.ts';
import { filesBelow } from '../base/walk.ts';
import type { Program } from '../cartridges/program.ts';
import { compressFiles } from '../cartridges/static/compress.ts';
import { findRuleFile, readRules } from '../cartridges/static/read-rules.ts';
import { SETTINGS_FILE, SITE_DIRECTORY, type SiteSettings } from '../cartridges/static/settings.ts';
import { siteAt } from '../cartridges/static/site.ts';
import { SPA_FLAG, servedRoot } from '../cartridges/static.ts';
import type { Gear } from '../gear/gear.ts';
import { bare } from '../gear/shared-paths.ts';

const INSTALLED = /(^|\/)node_modules$/;

/** Gives a staged static site its settings and the compressed copies of its files. */
export async function prepareSite(
  { paths, state }: Gear,
  program: Program,
  clean: boolean,
  { report, signal }: Job,
): Promise<void> {
  const { repo } = paths.staging;
  const { slots, plan, config } = program;
  const root = servedRoot(slots[0].argv);
  if (root === undefined) {
    for (const text of unusedSettings(repo, program)) report({ type: 'notice', text });
    return;
  }
  const { base, fallback } = siteAt(repo, root, plan, slots[0].argv.includes(SPA_FLAG));
  if (typeof config.spa === 'string' && !existsSync(join(repo, root, config.spa))) {
    throw new GearError(
      'invalid_config',
      `spa in application.yml names ${quoted(config.spa)}, which the document root ${quoted(root)} does not have.`,
      'Name a page of the built site, or put "spa: true" for index.html.',
    );
  }
  const { steps, notices, ...rules } = readRules(repo, root, plan?.legacy === true, fallback !== undefined);
  for (const text of steps) report({ type: 'step', text });
  for (const text of notices) report({ type: 'notice', text });

  const files = siteFiles(repo, root, config.shared_paths);
  const immutable = immutableFiles(repo, root, files, program);
  const settings: SiteSettings = { format: 1, base, fallback, immutable, ...rules };
  const directory = join(repo, SITE_DIRECTORY);
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory);
  writeFileSync(join(repo, SETTINGS_FILE), `${JSON.stringify(settings)}\n`);
  const active = clean ? undefined : state.deployments.find(({ id }) => id === state.active);
  await compressFiles(
    files.map((name) => join(repo, root, name)),
    directory,
    active && join(paths.deployment(active.dir).repo, SITE_DIRECTORY),
    signal,
  );
  // A legacy site that gains nothing here keeps the id that its commit had.
  const hasSettings = [base, fallback, immutable, rules.redirects, rules.headers].some(
    (value) => value?.length,
  );
  if (plan?.legacy && !hasSettings && readdirSync(directory).length === 1)
    rmSync(directory, { recursive: true });
}

/** The files of a document root by their paths in it, but for those of shared paths, which may change at any time. */
function siteFiles(repo: string, root: string, shared: string[]): string[] {
  const real = ifExists(() => realpathSync(join(repo, root)));
  if (real === undefined || !isInside(realpathSync(repo), real)) return [];
  const folder = relative(realpathSync(repo), real);
  return [...filesBelow(join(repo, folder), '', INSTALLED)].filter(
    (name) => !shared.some((path) => `${join(folder, name)}/`.startsWith(`${bare(path)}/`)),
  );
}

/**
 * Browsers keep an immutable file for a year, so a name must not only look hashed. Either it is in a directory that the
 * plan knows as a bundler's, or it is a script, a style sheet or a font whose name no person would have chosen.
 */
function immutableFiles(repo: string, root: string, files: string[], { plan }: Program): string[] {
  const planned = (plan?.asset_paths ?? []).map(({ dir }) => `${dir}/`);
  const hashed = files.filter((file) =>
    planned.some((directory) => join(root, file).startsWith(directory))
      ? hasHash(basename(file))
      : /\.(m?js|css|woff2?|wasm)$/.test(file) && surelyHasHash(basename(file)),
  );
  if (planned.length === 0) return hashed;
  // A file that the build has copied or converted keeps the name of its source, which stays when the contents change.
  const stemOf = (file: string): string => basename(file).replace(/\.\w+$/, '');
  const outputs = new RegExp(`${INSTALLED.source}|^(dist|build|out|${root.replace(/[^\w/]/g, '.')})$`);
  const sources = new Set([...filesBelow(repo, '', outputs)].map(stemOf));
  return hashed.filter((file) => !sources.has(stemOf(file)));
}

function unusedSettings(repo: string, { config, plan }: Program): string[] {
  const files = plan?.framework
    ? ['_redirects', '_headers'].map((name) => findRuleFile(repo, '.', name))
    : [];
  return [config.spa === undefined ? undefined : 'spa in application.yml', ...files].flatMap((name) =>
    name ? `${name} does nothing, since no static site is served: the app has a server of its own.` : [],
  );
}
