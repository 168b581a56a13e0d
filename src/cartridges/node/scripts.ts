import { join } from 'node:path';
import { existsSync, readFileSync, writeFileSync } from '../../base/guarded-fs.ts';
import { readAppFile } from '../../gear/config-file.ts';
import { runStep, shell, type Workplace } from '../../supervise/command.ts';
import type { LocalPackage } from './install-inputs.ts';
import type { PackageJson } from './package-json.ts';

// The app's own install scripts work on its own files, so they must run on every deploy. They are kept out of the
// install, whose result is cached, and run the same way whether or not that was needed.

export const BEFORE_INSTALL = ['preinstall'];
export const AFTER_INSTALL = ['install', 'postinstall', 'prepublish', 'preprepare', 'prepare', 'postprepare'];

export function scriptsOf({ directory, json }: LocalPackage): PackageJson['scripts'] {
  const native =
    json.gypfile !== false && !json.scripts.preinstall && existsSync(join(directory, 'binding.gyp'));
  return { ...(native && { install: "npm exec --call 'node-gyp rebuild'" }), ...json.scripts };
}

/** Runs `install` while each package.json is plain UTF-8 and has no install scripts. */
export async function withoutOwnScripts(
  packages: LocalPackage[],
  install: () => Promise<void>,
): Promise<void> {
  const present = packages.filter(({ directory }) => existsSync(join(directory, 'package.json')));
  const saved = present.map(({ directory }) => {
    const path = join(directory, 'package.json');
    return { path, bytes: readFileSync(path), text: readAppFile(directory, 'package.json') ?? '{}' };
  });
  for (const { path, text } of saved) {
    writeFileSync(
      path,
      `${JSON.stringify({ ...(JSON.parse(text) as object), scripts: {}, gypfile: false }, null, 2)}\n`,
    );
  }
  await install();
  for (const { path, bytes } of saved) writeFileSync(path, bytes);
}

export async function runInstallScripts(
  names: string[],
  packages: LocalPackage[],
  place: Workplace,
): Promise<void> {
  const ignored =
    /^\s*ignore-scripts\s*=\s*true\s*$/m.test(readAppFile(place.cwd, '.npmrc') ?? '') ||
    Object.entries(place.env).some(
      ([name, value]) => /^npm_config_ignore_scripts$/i.test(name) && value === 'true',
    );
  for (const local of ignored ? [] : dependenciesFirst(packages)) await runScripts(names, local, place);
}

export async function runScripts(names: string[], local: LocalPackage, place: Workplace): Promise<void> {
  for (const name of names) {
    const script = scriptsOf(local)[name];
    if (!script) continue;
    place.report({ type: 'step', text: `Running the ${name} script` });
    const PATH = `${join(local.directory, 'node_modules/.bin')}:${place.env.PATH}`;
    const env = { ...place.env, PATH, npm_lifecycle_event: name, INIT_CWD: place.cwd };
    await runStep(
      `The ${name} script`,
      shell(script),
      { ...place, cwd: local.directory, env },
      'build_failed',
    );
  }
}

/** The app's own package, which is listed first, comes last. */
export function dependenciesFirst(packages: LocalPackage[]): LocalPackage[] {
  const seen = new Set<LocalPackage>();
  const visit = (local: LocalPackage): LocalPackage[] => {
    if (seen.has(local)) return [];
    seen.add(local);
    const needs = { ...local.json.dependencies, ...local.json.devDependencies };
    return [...packages.filter(({ json }) => json.name && json.name in needs).flatMap(visit), local];
  };
  return [...packages.slice(1), ...packages.slice(0, 1)].flatMap(visit);
}
