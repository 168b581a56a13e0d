import type { Environment } from '../../gear/state.ts';
import { allows } from '../pins/ranges.ts';
import { versionPins } from '../pins/versions.ts';
import { readComposerJson, readComposerLock } from './composer-json.ts';

/** A range of PHP's versions or an extension, and what asks for it. */
export interface Requirement {
  wanted: string;
  source: string;
}

/** The app's own requirements come first, and then those of its locked packages. */
export function versionRequirements(repo: string, env: Environment = {}): Requirement[] {
  const own = versionPins(repo)
    .filter(({ tool, wanted }) => tool === 'php' && !/^(latest|stable)$/.test(wanted))
    .map(({ wanted, source, notation }) => ({
      // A host has one patch release of each version, which its distribution chooses.
      wanted: notation === 'composer' ? wanted : wanted.replace(/^(?:php-?)?v?(\d+\.\d+)\.\d+$/, '$1'),
      source: source.replace(/ \(.*/, ''),
    }));
  const locked = composerRequirements(repo).filter(
    ({ name, source }) => name === 'php' && source !== 'composer.json',
  );
  return [...own, ...locked].filter(({ source }) => !(source.includes('composer.') && isIgnored('php', env)));
}

/** The extensions that no package stands in for, named as PHP's own list has them, in lower case. */
export function extensionRequirements(repo: string, env: Environment): Requirement[] {
  const json = readComposerJson(repo);
  const packages = [json, ...(readComposerLock(repo)?.packages ?? [])];
  const provided = packages.flatMap(({ provide, replace }) => Object.keys({ ...provide, ...replace }));
  const excused = [...provided, ...Object.keys(json.config.platform)].map((name) => name.toLowerCase());
  return composerRequirements(repo)
    .filter(({ name }) => /^ext-[\w.-]+$/.test(name) && !excused.includes(name) && !isIgnored(name, env))
    .map(({ name, source }) => ({ wanted: name.slice('ext-'.length), source }));
}

export function isMet({ wanted }: Requirement, version: string): boolean {
  // In Composer's "8.1 - 8.4", the upper end includes all of 8.4.
  const comparisons = wanted.replace(/(\d[\d.]*) +- +(\d[\d.]*)/g, (_, low: string, high: string) => {
    const parts = [...high.split('.'), '999', '999'].slice(0, 3);
    return `>=${low} <=${parts.join('.')}`;
  });
  return allows(comparisons, 'composer', version);
}

function composerRequirements(repo: string): (Requirement & { name: string })[] {
  const lock = readComposerLock(repo);
  const tables: [string, Record<string, string>][] = [
    ['composer.json', readComposerJson(repo).require],
    ['composer.lock', lock?.platform ?? {}],
    ...(lock?.packages ?? []).map(({ name, require }): [string, Record<string, string>] => [
      `${name} in composer.lock`,
      require,
    ]),
  ];
  return tables.flatMap(([source, table]) =>
    Object.entries(table).map(([name, wanted]) => ({ name: name.toLowerCase(), wanted, source })),
  );
}

/** Composer's own variables for requirements that the user knows not to matter. */
function isIgnored(name: string, env: Environment): boolean {
  if (env.COMPOSER_IGNORE_PLATFORM_REQS && env.COMPOSER_IGNORE_PLATFORM_REQS !== '0') return true;
  return (env.COMPOSER_IGNORE_PLATFORM_REQ ?? '')
    .split(',')
    .some((each) =>
      each.endsWith('*') ? name.startsWith(each.slice(0, -1)) : name === each.replace(/\+$/, ''),
    );
}
