import { join } from 'node:path';
import { readHead } from '../../base/files.ts';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from '../../base/guarded-fs.ts';
import { quoted } from '../../base/text.ts';
import { filesIn } from '../../hooks/find.ts';
import { runCommand, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { peek } from '../advice/read.ts';
import type { ArrivalSite } from '../cartridge.ts';
import { packageName } from './pyproject.ts';

// pip writes the second form where the path is long or has a space in it.
const LAUNCHER = /^#!(?:[^\n]*\/bin\/python[\d.]*\n|\/bin\/sh\n'''exec' [^\n]*\n' '''\n)/;

// To a shell, the second line starts the Python beside this file. To Python, it begins a string.
const RELOCATABLE = `#!/bin/sh\n'''exec' "$(dirname "$(readlink -f "$0")")/python" "$0" "$@"\n' '''\n`;

const ACTIVATE = `export VIRTUAL_ENV="\${GEAR_DEPENDENCIES_DIR}venv"\nexport PATH="$VIRTUAL_ENV/bin:$PATH"\n`;

/** Where OpenShift v2 hooks look for it. It activates the virtualenv of whichever deployment sources it. */
export function provideOpenShiftActivate({ place }: ArrivalSite): void {
  if (!place.env.GEAR_PYTHON_DIR) return;
  const bin = join(place.env.GEAR_PYTHON_DIR, 'virtenv/bin');
  mkdirSync(bin, { recursive: true });
  writeFileSync(join(bin, 'activate'), ACTIVATE);
}

/** Takes the build directory's path out of a virtualenv, so that it works wherever its deployment lies. */
export async function makeRelocatable(
  venv: string,
  version: string,
  { cwd, env, signal }: Workplace,
): Promise<void> {
  const bin = join(venv, 'bin');
  for (const name of readdirSync(bin)) {
    const path = join(bin, name);
    if (/^activate(\.\w+)?$/i.test(name)) rmSync(path);
    else if (lstatSync(path).isFile() && LAUNCHER.test(readHead(path, 8192).toString('latin1'))) {
      writeFileSync(
        path,
        readFileSync(path, 'latin1').replace(LAUNCHER, () => RELOCATABLE),
        'latin1',
      );
    }
  }
  writeFileSync(join(bin, 'activate'), ACTIVATE);
  const config = join(venv, 'pyvenv.cfg');
  // A standalone Python is its own environment, and has no such file.
  if (existsSync(config)) writeFileSync(config, readFileSync(config, 'utf8').replace(/^command = .*\n/m, ''));

  // Bytecode is checked by hash, since shared files do not keep their times. pip's own is not worth the wait.
  // The status is of no interest: packages ship files that do not compile, such as templates.
  const options = ['--invalidation-mode checked-hash', ...(/^3\.[78]\./.test(version) ? [] : ['-s "$1"'])];
  const script = `find "$1" -name __pycache__ -prune -exec rm -r {} + ; "$1/bin/python" -m compileall -qq -j 0 \\
    ${options.join(' ')} -x '/site-packages/(pip|setuptools)/|/python3[.0-9]*/(test|idlelib)/' "$1/lib"`;
  await runCommand({ argv: ['/bin/sh', '-c', script, 'compile', venv], cwd, env, yields: true }, { signal });
}

export function sitePackages(venv: string): string[] {
  return filesIn(venv, 'lib')
    .filter((name) => /^(python|pypy)3/.test(name))
    .map((name) => join(venv, 'lib', name, 'site-packages'));
}

/** The version of each package in a virtualenv, by its name. */
export function installedPackages(venv: string): Map<string, string> {
  const names = sitePackages(venv).flatMap((directory) => filesIn(directory, '.'));
  return new Map(
    names.flatMap((each): [string, string][] => {
      const [, name, version] = /^([\w.]+)-(\d[\w.+!]*?)(-py[\d.]+)?\.(dist|egg)-info$/.exec(each) ?? [];
      return name && version ? [[packageName(name), version]] : [];
    }),
  );
}

/** A virtualenv has a copy of the interpreter, and needs the standard library at the path where it was made. */
export function reportMissingPython({ paths, place }: ArrivalSite): void {
  const config = peek(paths.dependencies, 'venv/pyvenv.cfg');
  const [home, minor] = [/^home = (\/.*)/m, /^version = (3\.\d+)/m].map((line) => line.exec(config)?.[1]);
  if (!home || !minor || findOnPath(`python${minor}`, home)) return;
  place.report({
    type: 'notice',
    text: `This deployment was built with ${quoted(`${home}/python${minor}`)}, which this host lacks. Install it here, or the app will not start.`,
  });
}
