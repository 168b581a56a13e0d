import { join, normalize } from 'node:path';
import { z } from 'zod';
import { existsSync } from '../../base/guarded-fs.ts';
import { DEPENDENCY_MARK } from '../../content/dependencies.ts';
import { readAppJson } from '../../gear/app-json.ts';
import { dataIn, valueAt } from '../pins/files.ts';

// PHP writes an empty table as [], and Composer itself reports other odd values.
const table = z.record(z.string(), z.unknown()).catch({});
const constraints = z.record(z.string(), z.string()).catch({});
const folder = z
  .string()
  .transform((path) => normalize(path).replace(/\/$/, ''))
  .refine((path) => !/^(\/|\.\.?(\/|$))|[\0$~]/.test(path))
  .optional()
  .catch(undefined);

const composerSchema = z.looseObject({
  require: constraints,
  provide: table,
  replace: table,
  scripts: table,
  autoload: table,
  config: z.looseObject({ 'vendor-dir': folder, 'bin-dir': folder, platform: table }).catch({ platform: {} }),
});

const packagesSchema = z
  .array(
    z.object({
      name: z.string(),
      version: z.string(),
      require: constraints,
      provide: table,
      replace: table,
      dist: z.object({ type: z.string(), url: z.string() }).optional().catch(undefined),
      'transport-options': table,
    }),
  )
  .catch([]);

export type ComposerJson = z.output<typeof composerSchema>;
export type ComposerPackage = z.output<typeof packagesSchema>[number];

/** A missing composer.json reads as an empty one. */
export function readComposerJson(repo: string): ComposerJson {
  return composerSchema.parse(readAppJson(repo, 'composer.json') ?? {});
}

/** What composer.lock has for production, if there is such a file. */
export function readComposerLock(
  repo: string,
): { packages: ComposerPackage[]; platform: Record<string, string> } | undefined {
  const lock = readAppJson(repo, 'composer.lock');
  return lock && z.object({ packages: packagesSchema, platform: constraints }).parse(lock);
}

export function hasComposerJson(repo: string): boolean {
  return existsSync(join(repo, 'composer.json'));
}

/** Whether the app requires a package, and not only PHP and its extensions. */
export function hasPackages(json: ComposerJson): boolean {
  return Object.keys(json.require).some((name) => name.includes('/'));
}

/** Composer's folder. In an app without Composer, vendor/ often holds the site's own scripts and styles. */
export function vendorFolder(repo: string): string | undefined {
  if (!hasComposerJson(repo)) return existsSync(join(repo, 'vendor/autoload.php')) ? 'vendor' : undefined;
  return readComposerJson(repo).config['vendor-dir'] ?? 'vendor';
}

export function binFolder(repo: string): string {
  return readComposerJson(repo).config['bin-dir'] ?? join(vendorFolder(repo) ?? 'vendor', 'bin');
}

/** Where the cache keeps the lock file that Composer made for an app that has none. */
export function madeLock(repo: string): string {
  return join(repo, vendorFolder(repo) ?? 'vendor', 'composer/made.lock');
}

/** Whether the app has brought Composer's folder, with every locked package in it. */
export function isVendored(repo: string): boolean {
  const vendor = vendorFolder(repo);
  if (vendor === undefined || !existsSync(join(repo, vendor, 'autoload.php'))) return false;
  if (existsSync(join(repo, vendor, DEPENDENCY_MARK))) return false;
  const record = dataIn(repo, join(vendor, 'composer/installed.json'));
  // Composer 1 wrote a plain list.
  const installed = packagesSchema.parse(valueAt(record, 'packages') ?? record);
  return (readComposerLock(repo)?.packages ?? []).every(({ name, version }) =>
    installed.some((each) => each.name === name && each.version === version),
  );
}
