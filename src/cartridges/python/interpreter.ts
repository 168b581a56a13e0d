import { basename, dirname, join } from 'node:path';
import { GearError, hasCode } from '../../base/errors.ts';
import { existsSync } from '../../base/guarded-fs.ts';
import { quoted } from '../../base/text.ts';
import type { Gear } from '../../gear/gear.ts';
import { filesIn } from '../../hooks/find.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { type VersionPin, versionPins } from '../pins/versions.ts';
import { uvDirectory, uvEnvironment } from './installer.ts';
import { type Python, probe } from './probe.ts';
import { exactRelease, fits, minorOf, PREFERRED_MINORS } from './version.ts';

/** When each download last failed. An app that can do without it does not wait for it on every push. */
const failedDownloads = new Map<string, number>();
const RETRY_MS = 3_600_000;

/** The python3 on the app's PATH. A version manager's shim chooses by the files of the repository. */
export function hostPython(place: Workplace): Promise<Python> {
  const path = findOnPath('python3', place.env.PATH);
  if (!path)
    throw new GearError(
      'build_failed',
      "python3 is not on the app's PATH.",
      'Install it on the host, or correct PATH.',
    );
  return probe(
    path,
    place,
    versionPins(place.cwd).filter(({ tool }) => tool === 'python'),
  );
}

/**
 * The Python that a request allows: one of the host's, else one that uv downloads, else another patch release of it.
 * If there is none, an app that `buildsItself` gets the host's, and any other is refused.
 */
export async function choosePython(
  gear: Gear,
  pin: VersionPin | undefined,
  build: Workplace,
  buildsItself: boolean,
): Promise<Python> {
  // In the repository, a shim would fail on a version that it does not have.
  const place = { ...build, cwd: gear.paths.tmp };
  if (!pin) return hostPython(place);
  const usual = await unlessFailed(async () => hostPython(place));
  const find = async (wanted: VersionPin): Promise<Python | undefined> =>
    usual && fits(wanted, usual.version) ? usual : findInstalled(gear, wanted, place);
  const found = await find(pin);
  if (found) return found;

  const exact = exactRelease(pin);
  const near = exact ? await find({ ...pin, wanted: minorOf(exact) }) : undefined;
  const substitute = near ?? (buildsItself ? usual : undefined);
  const wanted = exact ?? PREFERRED_MINORS.find((minor) => fits(pin, minor));
  const uv = findOnPath('uv', place.env.PATH);
  const downloaded = uv && wanted && (await download(gear, uv, wanted, place, substitute !== undefined));
  const python = downloaded ? await findInstalled(gear, pin, place) : undefined;
  if (python) return python;

  const request = `Python ${quoted(pin.wanted)} in ${pin.source}`;
  if (substitute) {
    const text = `${request} is not on this host, so the app gets Python ${substitute.version}.`;
    place.report({ type: 'notice', text });
    return substitute;
  }
  const ways = [
    wanted &&
      `Install Python ${minorOf(wanted)} on the host, with python${minorOf(wanted)} on the agent's PATH.`,
    wanted && !uv && 'Or put uv on that PATH, and it will download the version.',
    `To run on ${usual ? `the host's Python ${usual.version}` : 'another version'}, change ${pin.source}${usual ? ', or run: gear config runtimes host' : '.'}`,
  ];
  throw new GearError(
    'runtime_unavailable',
    `${request} is not on this host${uv && wanted ? ', and uv could not download it' : ''}.`,
    ways.filter(Boolean).join(' '),
  );
}

/** Looks for python3.N on the PATH, and among the versions of pyenv, asdf, mise and uv. */
async function findInstalled(gear: Gear, pin: VersionPin, place: Workplace): Promise<Python | undefined> {
  const managers = (place.env.PATH ?? '')
    .split(':')
    .filter((directory) => directory.startsWith('/') && basename(directory) === 'shims')
    .flatMap((shims) => ['versions', 'installs/python'].map((folder) => join(dirname(shims), folder)));
  const managed = [managedDirectory(gear), ...managers].flatMap((folder) =>
    filesIn(folder, '.').flatMap((name) => {
      const version = /^(?:cpython-)?(3\.\d+\.\d+)(-linux-.*)?$/.exec(name)?.[1];
      return version ? { version, path: join(folder, name, 'bin/python3') } : [];
    }),
  );
  managed.sort((a, b) => b.version.localeCompare(a.version, 'en', { numeric: true }));
  for (const minor of PREFERRED_MINORS.filter((each) => fits(pin, each))) {
    const paths = [
      ...managed
        .filter(({ version }) => minorOf(version) === minor && fits(pin, version))
        .map(({ path }) => path),
      findOnPath(`python${minor}`, place.env.PATH),
    ];
    for (const path of paths) {
      const python = path && existsSync(path) ? await unlessFailed(() => probe(path, place)) : undefined;
      if (python && fits(pin, python.version)) return python;
    }
  }
  return undefined;
}

async function download(
  gear: Gear,
  uv: string,
  version: string,
  place: Workplace,
  optional: boolean,
): Promise<boolean> {
  const key = `${gear.state.id} ${version}`;
  const isOff = /^(never|false|0)$/.test(place.env.UV_PYTHON_DOWNLOADS ?? '');
  if (isOff || (optional && performance.now() < (failedDownloads.get(key) ?? 0))) return false;
  place.report({ type: 'step', text: `Downloading Python ${version} with uv` });
  const env = {
    ...uvEnvironment(gear, place.env),
    UV_PYTHON_INSTALL_DIR: managedDirectory(gear),
    UV_PYTHON_INSTALL_BIN: '0',
  };
  const argv = [uv, 'python', 'install', version];
  const done = await unlessFailed(() =>
    runStep('uv python install', argv, { ...place, env }, 'build_failed').then(() => true),
  );
  if (!done) failedDownloads.set(key, performance.now() + RETRY_MS);
  return done === true;
}

function managedDirectory(gear: Gear): string {
  return join(uvDirectory(gear), 'pythons');
}

function unlessFailed<T>(work: () => Promise<T>): Promise<T | undefined> {
  return work().catch((error: unknown) => {
    if (hasCode(error, 'build_failed')) return undefined;
    throw error;
  });
}
