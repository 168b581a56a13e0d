import { createHash } from 'node:crypto';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { GearError, hasCode } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { mkdirSync, renameSync, writeFileSync } from '../../base/guarded-fs.ts';
import { runStep } from '../../supervise/command.ts';
import { dataIn, entriesOf, textIn, valueAt } from '../pins/files.ts';
import type { Installer } from './installer.ts';
import { listOf } from './pyproject.ts';
import { type Source, toolOf } from './source.ts';
import { extraIndexes, isPypi, pipfileLockRequirements, pylockRequirements } from './tables.ts';

const INDEX_VARIABLE = /^UV_(DEFAULT_INDEX|INDEX|INDEX_URL|EXTRA_INDEX_URL|FIND_LINKS)$/;

/** The lines of a requirements file that has the locked version of each package that the app needs in production. */
export async function lockedRequirements(
  repo: string,
  source: Source,
  installer: Installer,
): Promise<string[]> {
  const tool = source.kind === 'lock' ? toolOf(source.file) : 'uv';
  let text: string;
  if (tool === 'pipenv') text = pipfileLockRequirements(repo);
  else if (tool === 'pylock') text = pylockRequirements(repo);
  else text = await cachedExport(repo, source, tool, installer);
  return text
    .replace(/\\\r?\n/g, ' ')
    .split('\n')
    .map((line) => line.replace(/(^|\s)#.*/, '').trim())
    .filter((line) => line !== '' && !isPypi(line.replace(/^(--index-url|-i) /, '')))
    .map((line) => withRelativePath(line, repo, join(repo, dirname(source.file))));
}

/** The tool runs only when one of its files has changed, so an ordinary push does not wait for it. */
async function cachedExport(
  repo: string,
  source: Source,
  tool: string,
  installer: Installer,
): Promise<string> {
  const folder = dirname(source.file);
  const lock = textIn(repo, source.file);
  const members = [...lock.matchAll(/^source = \{ (?:editable|directory|virtual) = "(.*)"/gm)];
  const manifests = ['.', folder, ...members.map(([, path = '']) => join(folder, path))].map((directory) =>
    textIn(repo, join(directory, 'pyproject.toml')),
  );
  const settings = Object.entries(installer.place.env).filter(([name]) => /^(UV|POETRY|PDM)_/.test(name));
  const key = createHash('sha256')
    .update(JSON.stringify([lock, manifests, settings]))
    .digest('hex');
  const file = join(installer.caches, `${tool}-export.txt`);
  const [heading, known] = [`# ${key}\n`, readIfExists(file)?.toString()];
  // Without a lock file, the members of a workspace are not known, so a change to one would go unseen.
  if (source.kind === 'lock' && known?.startsWith(heading)) return known;

  mkdirSync(installer.caches, { recursive: true });
  const draft = join(installer.caches, 'requirements.txt');
  await runExport(repo, source, tool, installer, draft);
  const locked = tool === 'uv' ? listOf(valueAt(dataIn(repo, join(folder, 'uv.lock')), 'package')) : [];
  const indexes = extraIndexes(locked.map((each) => valueAt(each, 'source', 'registry')));
  const text = heading + [...indexes, readIfExists(draft)?.toString()].join('\n');
  writeFileSync(draft, text);
  renameSync(draft, file);
  return text;
}

async function runExport(
  repo: string,
  { kind, file }: Source,
  tool: string,
  installer: Installer,
  output: string,
): Promise<void> {
  const program = await installer.provideTool(tool);
  const isLocked = kind === 'lock';
  const pyproject = dataIn(repo, 'pyproject.toml');
  const name = String(valueAt(pyproject, 'project', 'name'));
  const poetryGroups = [
    valueAt(pyproject, 'tool', 'poetry', 'group'),
    valueAt(pyproject, 'dependency-groups'),
  ]
    .flatMap(productionGroups)
    .map((group) => `--with=${group}`);
  const commands: Record<string, string[][]> = {
    uv: [
      [
        'export',
        '--quiet',
        '--no-default-groups',
        '--no-header',
        '--python',
        installer.python.executable,
        ...(isLocked ? ['--locked'] : []),
        ...productionGroups(valueAt(pyproject, 'dependency-groups')).flatMap((group) => ['--group', group]),
        ...(dirname(file) === '.' ? [] : ['--package', name]),
        '--output-file',
        output,
      ],
    ],
    poetry: [['export', '--no-interaction', '--with-credentials', ...poetryGroups, '--output', output]],
    pdm: [
      ['lock', '--check'],
      ['export', '--prod', '--output', output],
    ],
  };
  // To uv, a lock file is out of date where a mirror takes the place of the index that it was made with.
  const given = Object.entries(installer.uvEnvironment).filter(
    ([key]) => !(isLocked && INDEX_VARIABLE.test(key)),
  );
  const env = {
    ...Object.fromEntries(given),
    VIRTUAL_ENV: dirname(dirname(program)),
    POETRY_VIRTUALENVS_CREATE: 'false',
    POETRY_KEYRING_ENABLED: 'false',
    PDM_CHECK_UPDATE: 'false',
    PDM_IGNORE_SAVED_PYTHON: '1',
  };
  const place = { ...installer.place, cwd: join(repo, dirname(file)), env };
  try {
    for (const words of commands[tool] ?? [])
      await runStep(`${tool} ${words[0]}`, [program, ...words], place, 'build_failed');
  } catch (error) {
    if (!isLocked || !hasCode(error, 'build_failed')) throw error;
    throw new GearError(
      'build_failed',
      `${basename(file)} is out of date with pyproject.toml, or ${tool} cannot read it. Its output is above.`,
      `Run "${tool} lock", and commit ${basename(file)}.`,
    );
  }
}

/** The names in a table of dependency groups that say that they are for production. */
function productionGroups(groups: unknown): string[] {
  return entriesOf(groups).flatMap(([name]) =>
    /^(prod|production|deploy|deployment|server)$/.test(name) ? name : [],
  );
}

/** Each tool has its own way to write a local package. This gives `[-e ]./PATH[ ; MARKER]`, from the app's directory. */
function withRelativePath(line: string, repo: string, base: string): string {
  const local = /^(-e )?(?:[\w.[\],-]+ @ )?(file:\/\/\S+|\.[^\s;]*)(.*)$/.exec(line);
  if (!local) return line;
  const [, editable = '', place = '', rest = ''] = local;
  const path = place.startsWith('file:')
    ? decodeURIComponent(
        place.replace(/^file:\/\/(\/\$\{PROJECT_ROOT\})?|#.*/g, (_, root) => (root ? '.' : '')),
      )
    : place;
  return `${editable}./${relative(repo, resolve(base, path))}${rest.replace(/\s+--hash=\S+/g, '')}`;
}
