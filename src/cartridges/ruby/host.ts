import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { GearError, hasErrno } from '../../base/errors.ts';
import { ifExists, readHead, swapLink } from '../../base/files.ts';
import { mkdirSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { filesIn } from '../../hooks/find.ts';
import { runQuietly, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import type { VersionPin } from '../pins/versions.ts';
import { meets, type Ruby, seriesOf } from './versions.ts';

// A deployment names the version of its Ruby, and holds no path of the host. Each gear has a directory of links for that
// version, which is on the deployment's PATH. A build has its PATH before its Ruby is chosen, and so has one of its own.
const BUILDING = 'building';
const PROGRAMS = ['ruby', 'bundle', 'bundler', 'gem', 'irb', 'puma'];

/** The Rubies that the app can run, with those on its PATH first. The search ends at one that meets `pins`. */
export async function findRubies(
  { cwd, env, signal }: Workplace,
  tools: string,
  pins: VersionPin[],
): Promise<Ruby[]> {
  const rubies: Ruby[] = [];
  const path = (env.PATH ?? '').split(':').filter((directory) => !directory.startsWith(tools));
  for (const candidate of candidates(path)) {
    const argv = [
      candidate,
      '--disable-gems',
      '-rrbconfig',
      '-e',
      'puts "#{RUBY_ENGINE} #{RUBY_VERSION} #{RbConfig.ruby}"',
    ];
    const { output } = await runQuietly(
      { argv, cwd, env: { ...env, RUBYOPT: '' } },
      { signal, timeoutMs: 30_000 },
    );
    const [, version, real] = /^ruby (\d+\.\d+\.\d+) (\/.*)/m.exec(output) ?? [];
    if (!version || !real) continue;
    rubies.push({ path: real, version });
    if (meets(pins, version)) break;
  }
  return rubies;
}

/** Makes `ruby` the one that deployments of `version` get on this gear, and the one that its staging directory gets. */
export function linkRuby(ruby: Ruby, version: string, tools: string): void {
  const [directory, suffix] = [dirname(ruby.path), basename(ruby.path).replace(/^ruby/, '')];
  const find = (name: string): string | undefined => findOnPath(name + suffix, directory);
  if (!find('bundle'))
    throw new GearError(
      'build_failed',
      `${ruby.path} has no Bundler beside it.`,
      `Install it on the host: ${ruby.path} -S gem install bundler`,
    );
  for (const name of [version, BUILDING]) {
    const links = join(tools, 'ruby', name);
    mkdirSync(links, { recursive: true });
    for (const program of PROGRAMS) {
      const target = find(program);
      if (target) swapLink(join(links, program), target);
      else rmSync(join(links, program), { force: true });
    }
    // The scripts of gems that were installed on Debian ask for this name.
    swapLink(join(links, `ruby${seriesOf(version)}`), ruby.path);
  }
}

export function linksOf(deployment: DeploymentPaths, tools: string): string {
  return join(tools, 'ruby', recordedRuby(deployment) ?? BUILDING);
}

export function recordRuby(deployment: DeploymentPaths, version: string): void {
  rmSync(recordPath(deployment), { force: true });
  writeFileSync(recordPath(deployment), `${version}\n`);
}

export function recordedRuby(deployment: DeploymentPaths): string | undefined {
  const text = ifExists(() => readHead(recordPath(deployment), 32))?.toString() ?? '';
  return /^\d+\.\d+\.\d+(?=\n$)/.exec(text)?.[0];
}

function recordPath({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'gearshift-ruby-version');
}

function* candidates(path: string[]): Generator<string> {
  const { RBENV_ROOT, ASDF_DATA_DIR, MISE_DATA_DIR } = process.env;
  const home = homedir();
  const managers = [
    '/opt/rubies',
    join(RBENV_ROOT ?? join(home, '.rbenv'), 'versions'),
    join(ASDF_DATA_DIR ?? join(home, '.asdf'), 'installs/ruby'),
    join(MISE_DATA_DIR ?? join(home, '.local/share/mise'), 'installs/ruby'),
    join(home, '.rubies'),
    join(home, '.rvm/rubies'),
    '/usr/local/rvm/rubies',
  ];
  for (const directory of path) yield* [findOnPath('ruby', directory) ?? []].flat();
  for (const directory of path)
    for (const name of namesIn(directory))
      if (/^ruby-?\d+\.?\d$/.test(name)) yield* [findOnPath(name, directory) ?? []].flat();
  for (const directory of managers)
    for (const name of namesIn(directory))
      yield* [findOnPath('ruby', join(directory, name, 'bin')) ?? []].flat();
}

/** The newest version comes first. */
function namesIn(directory: string): string[] {
  try {
    return filesIn(directory, '.').sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  } catch (error) {
    if (hasErrno(error, 'EACCES')) return [];
    throw error;
  }
}
