import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { entriesOf, valueAt } from '../pins/files.ts';
import { allows } from '../pins/ranges.ts';
import { listOf, packageName, readData, textOf } from './pyproject.ts';

// These files are simple enough to turn into a requirements file without their tools.

const MARKER_KEYS = /^(os_name|sys_platform|platform_\w+|python_(full_)?version|implementation_name)$/;

/** The requirements of Poetry's own table or of a Pipfile, for an app with no lock file. */
export function tableRequirements(repo: string, file: string): string {
  const data = readData(repo, file);
  const [tool, table, sources] =
    file === 'Pipfile'
      ? ['pipenv', valueAt(data, 'packages'), valueAt(data, 'source')]
      : [
          'poetry',
          valueAt(data, 'tool', 'poetry', 'dependencies'),
          valueAt(data, 'tool', 'poetry', 'source'),
        ];
  if (urlsOf(sources).some((url) => !isPypi(url)))
    throw new GearError(
      'build_failed',
      `${file} names a package index of its own, and there is no lock file to say which packages come from it.`,
      `Run "${tool} lock", and commit the lock file.`,
    );
  return entriesOf(table)
    .filter(([name]) => name !== 'python')
    .flatMap(([name, specs]) => listOf(specs).map((spec) => [name, spec] as const))
    .filter(([, spec]) => valueAt(spec, 'optional') !== true)
    .map(([name, spec]) => requirement(name, spec))
    .join('\n');
}

export function pipfileLockRequirements(repo: string): string {
  const lock = readData(repo, 'Pipfile.lock');
  const locked = entriesOf(valueAt(lock, 'default'));
  const versions = new Map(locked.map(([name, entry]) => [packageName(name), versionOf(entry)]));
  const wanted = entriesOf(valueAt(readData(repo, 'Pipfile'), 'packages'))
    // Pipenv leaves out what is for another platform than the one that it locks on.
    .filter(([, spec]) => markerOf(spec) === '')
    .map(([name, spec]) => [name, versionOf(spec)] as const);
  refuseStale(wanted, versions, 'Pipfile.lock', 'Pipfile', 'pipenv lock');
  const [first, ...others] = urlsOf(valueAt(lock, '_meta', 'sources'));
  return [
    ...(first && !isPypi(first) ? [`--index-url ${first}`] : []),
    ...others.map((url) => `--extra-index-url ${url}`),
    ...locked.map(([name, entry]) => withHashes(requirement(name, entry), listOf(valueAt(entry, 'hashes')))),
  ].join('\n');
}

export function pylockRequirements(repo: string): string {
  const lock = readData(repo, 'pylock.toml');
  const packages = listOf(valueAt(lock, 'packages'));
  const nameOf = (entry: unknown): string => packageName(String(valueAt(entry, 'name')));
  const wanted = listOf(valueAt(readData(repo, 'pyproject.toml'), 'project', 'dependencies'))
    .map(String)
    .filter((line) => !/[;@]/.test(line))
    .map((line) => [packageName(line), line.replace(/^[\w.-]+ *(\[.*?\])?/, '')] as const);
  // A package may be locked in several versions, each for other platforms.
  const versions = packages.map(
    (each) => [nameOf(each), valueAt(each, 'marker') ? '' : versionOf(each)] as const,
  );
  refuseStale(wanted, new Map(versions), 'pylock.toml', 'pyproject.toml', 'uv export -o pylock.toml');

  const defaults = listOf(valueAt(lock, 'default-groups'));
  const lines = packages.map((entry) => {
    const at = (path: string): unknown => valueAt(entry, ...path.split('.'));
    const markers = textOf(at('marker'))?.replace(
      /["']([\w.-]+)["'] +(not +)?in +(dependency_groups|extras)\b/g,
      (_, name: string, not?: string, list?: string) =>
        `python_version ${(list !== 'extras' && defaults.includes(name)) === !not ? '>=' : '<'} "0"`,
    );
    const files = [...listOf(at('wheels')), ...listOf(at('sdist'))];
    const spec = {
      version: at('version'),
      markers,
      git: at('vcs.url'),
      ref: at('vcs.commit-id'),
      subdirectory: at('vcs.subdirectory'),
      path:
        at('directory.path') ??
        at('archive.path') ??
        files.map((file) => valueAt(file, 'path')).find(Boolean),
      editable: at('directory.editable'),
      url: at('archive.url'),
    };
    const hashes = files.flatMap((file) => textOf(valueAt(file, 'hashes', 'sha256')) ?? []);
    return withHashes(
      requirement(nameOf(entry), spec),
      hashes.map((hash) => `sha256:${hash}`),
    );
  });
  return [...extraIndexes(packages.map((entry) => valueAt(entry, 'index'))), ...lines].join('\n');
}

/** The lines for those of a lock file's indexes that are not PyPI. Its hashes keep other indexes' files out. */
export function extraIndexes(indexes: unknown[]): string[] {
  return [...new Set(indexes.flatMap((index) => textOf(index) ?? []))]
    .filter((url) => !isPypi(url))
    .map((url) => `${/^https?:/.test(url) ? '--extra-index-url' : '--find-links'} ${url}`);
}

export function isPypi(url: string): boolean {
  return /^https?:\/\/pypi\.(python\.)?org\//.test(url);
}

function refuseStale(
  wanted: (readonly [string, string])[],
  locked: Map<string, string>,
  lock: string,
  manifest: string,
  command: string,
): void {
  const isMet = (range: string, version: string | undefined): boolean =>
    version !== undefined &&
    // Only plain numbers are compared.
    (!/^(==)?\d+(\.\d+){0,2}$/.test(version) ||
      !/^[\d\s.,*<>=~!]*\d[\d\s.,*<>=~!]*$/.test(range) ||
      /\b0\d/.test(range + version) ||
      allows(range, 'list', version.replace('==', '')));
  const [name] = wanted.find(([each, range]) => !isMet(range, locked.get(packageName(each)))) ?? [];
  if (name)
    throw new GearError(
      'build_failed',
      `${lock} is out of date: it has no version of ${quoted(name)} that ${manifest} allows.`,
      `Run "${command}", and commit ${lock}.`,
    );
}

function requirement(name: string, spec: unknown): string {
  const field = (...keys: string[]): string | undefined =>
    keys.map((key) => textOf(valueAt(spec, key))).find(Boolean);
  const extras = listOf(valueAt(spec, 'extras')).join(',');
  const suffix = extras && `[${extras}]`;
  const [git, ref, folder] = [field('git'), field('ref', 'rev', 'tag', 'branch'), field('subdirectory')];
  const place = git
    ? `git+${git.replace(/^git\+/, '').replace(/^(\w+@[\w.-]+):/, 'ssh://$1/')}${ref ? `@${ref}` : ''}${folder ? `#subdirectory=${folder}` : ''}`
    : field('url', 'file', 'path');
  const marker = markerOf(spec) && ` ; ${markerOf(spec)}`;
  if (place === undefined) return `${name}${suffix}${standardRange(versionOf(spec))}${marker}`;
  if (place.includes('://')) return `${name}${suffix} @ ${place}${marker}`;
  const isEditable = ['editable', 'develop'].some((key) => valueAt(spec, key) === true);
  return `${isEditable ? '-e ' : ''}${/^[./]/.test(place) ? '' : './'}${place}${suffix}${marker}`;
}

function markerOf(spec: unknown): string {
  const python = standardRange(textOf(valueAt(spec, 'python')) ?? '');
  const parts = [
    ...listOf(textOf(valueAt(spec, 'markers'))).map(String),
    ...entriesOf(spec).flatMap(([key, test]) => (MARKER_KEYS.test(key) ? `${key} ${String(test)}` : [])),
    ...listOf(textOf(valueAt(spec, 'platform'))).map((name) => `sys_platform == "${String(name)}"`),
    ...[...python.matchAll(/([<>=!~]+)([^,]+)/g)].map(
      ([, test, bound]) => `python_version ${test} "${bound}"`,
    ),
  ];
  return parts.map((part) => (parts.length > 1 ? `(${part})` : part)).join(' and ');
}

/** Poetry's carets, tildes and bare versions as pip writes them. Of several choices, it takes the last. */
function standardRange(range: string): string {
  const choice = range.split(/\|+/).at(-1) ?? '';
  const comparisons = [...choice.matchAll(/([<>=!~^]*) *(\d[^\s,]*)/g)].map(([, operator, version = '']) => {
    if (operator !== '^' && operator !== '~')
      return `${/^=?$/.test(operator ?? '') ? '==' : operator}${version}`;
    const parts = (/^[\d.]*\d/.exec(version)?.[0] ?? '').split('.').map(Number);
    const firstUsed = parts.some(Boolean) ? parts.findIndex(Boolean) : parts.length - 1;
    const raised = operator === '^' ? firstUsed : Math.min(1, parts.length - 1);
    return `>=${version},<${[...parts.slice(0, raised), (parts[raised] ?? 0) + 1].join('.')}`;
  });
  return comparisons.join(',');
}

function versionOf(spec: unknown): string {
  return textOf(spec) ?? textOf(valueAt(spec, 'version')) ?? '';
}

function withHashes(line: string, hashes: unknown[]): string {
  const options = hashes.map((hash) => ` --hash=${String(hash)}`);
  return /^[\w.,[\]-]+==/.test(line) ? line + options.join('') : line;
}

function urlsOf(sources: unknown): string[] {
  return listOf(sources).flatMap((source) => textOf(valueAt(source, 'url')) ?? []);
}
