import { oddCharacterIn } from '../../base/odd-characters.ts';
import { filesIn, findHook } from '../../hooks/find.ts';
import { appFolders } from '../folders.ts';
import { hasCartridge, languagesIn } from '../languages.ts';
import { readProcfile } from '../procfile.ts';
import { buildItYourself, containerAdvice, subfolderAdvice } from './how-to-start.ts';
import { laterCartridgeAdvice } from './later-cartridge.ts';
import { dependencyFile, pythonServerAdvice, serveWith } from './python.ts';

export interface FailedStart {
  repo: string;
  cartridge: string;
  /** `web`, or a worker's name and number. */
  slot: string;
  argv: string[];
  /** Whether another instance of the same process was running. */
  besideAnother: boolean;
  /** How it failed, such as "exited with status 1 before it was ready". */
  why: string;
  output: string;
}

export const USE_RECREATE =
  'Remove the pid file from its command or configuration, or stop each instance before the next starts: gear config deploy_strategy recreate';

const PID_FILE =
  /already running|\bpid ?file\b.*\b(exists|lock)|\block\b.*\bpid ?file\b|\.pid\b.*\b(exists|lock)/i;
const NOT_FOUND = /([^\s:]+(?::\w+)?): (?:command not found|not found|No such file or directory)$/m;
const HOST_PROGRAM =
  /^((redis|valkey)-(server|cli|sentinel)|memcached|postgres|psql|pg_\w+|pgbouncer|mysqld?|mariadbd?|mongod|sqlite3|rabbitmq-server|nginx|apache2|httpd|haproxy|caddy|ffmpeg|ffprobe|convert|magick|chromium(-browser)?|google-chrome|java|ruby|php(-fpm)?|perl|curl|wget|git|make|docker|podman)$/;
const NO_MODULE = /No module named '?(\w+)/;

/** What to do about a process that never got ready, where its output and the repository show the cause. */
export function adviceAfterFailedStart(start: FailedStart): string | undefined {
  const { repo, cartridge, output } = start;
  if (start.besideAnother && PID_FILE.test(output))
    return `Two instances of the app seem to share a pid file. ${USE_RECREATE}`;
  if (cartridge === 'container' || cartridge === 'compose') return undefined;
  const advice =
    pikuAdvice(start) ??
    laterCartridgeAdvice(start) ??
    missingProgram(start) ??
    missingModule(start) ??
    unservedApp(start);
  if (!advice) return undefined;
  const container = containerAdvice(repo);
  return container && !advice.includes(container) ? `${advice}\n${container}` : advice;
}

/** Piku's Procfile has names whose values are not commands. */
function pikuAdvice({ repo, slot }: FailedStart): string | undefined {
  const [name = ''] = slot.split('.');
  const value = readProcfile(repo).get(name) ?? '';
  const cause = `Each line of a Procfile is a shell command, and "${name}:" has no special meaning.`;
  if (/^[wa]sgi$/.test(name) && /^[\w.]+:\w+$/.test(value)) {
    const server = name === 'wsgi' ? 'gunicorn --bind $HOST:$PORT' : 'uvicorn --host $HOST --port $PORT';
    return `${cause} Remove that line. ${serveWith(repo, `${server} ${value}`)}`;
  }
  if (name.startsWith('cron') && /^([\d*/,-]+\s+){5}/.test(value))
    return `${cause} Move the job to a script in .gear/cron/minutely/, hourly/ or daily/.`;
  if (name === 'static' && /^\S+$/.test(value))
    return `${cause} Remove that line. A repository with no Procfile and an index.html in public/ is served as a static site.`;
  return undefined;
}

function missingProgram({ repo, cartridge, why, output }: FailedStart): string | undefined {
  const [line = '', program] = NOT_FOUND.exec(output) ?? [];
  if (!program || !why.includes('status 127')) return undefined;
  const odd = oddCharacterIn(output.split('\n').find((text) => text.includes(line)) ?? '');
  if (odd) return `The command has ${odd}. Type it again, in plain ASCII.`;
  const cause = `The program ${program} was not found.`;
  if (filesIn(repo, '.').includes(program))
    return `${cause} The repository is not on the PATH: write ./${program}.`;
  if (filesIn(repo, 'bin').includes(program))
    return `${cause} bin/ is not on the PATH: write bin/${program}.`;
  const unbuilt = languagesIn(repo).find(({ language }) => !hasCartridge(language));
  if (unbuilt && !findHook(repo, 'build'))
    return `${cause} ${buildItYourself(repo, unbuilt.language, unbuilt.file)}`;
  if (/^(poetry|pipenv|uv|pdm)$/.test(program))
    return `${cause} The virtualenv is on the PATH already, so remove "${program} run" from the command.`;
  if (HOST_PROGRAM.test(program)) return `${cause} Install it on the host.`;
  const otherwise = 'Otherwise, install it on the host.';
  if (cartridge === 'python' || /^([gu]v?nicorn|uvicorn|daphne|hypercorn|celery|flask)$/.test(program)) {
    const nested = cartridge === 'python' ? undefined : subfolderAdvice(repo);
    return `${cause} ${nested ?? `If a Python package provides it, list that in ${dependencyFile(repo)}. ${otherwise}`}`;
  }
  if (cartridge === 'node')
    return `${cause} If an npm package provides it, list that in package.json. ${otherwise}`;
  return `${cause} Install it on the host, or make it in a build hook and give its path.`;
}

function missingModule({ repo, cartridge, output }: FailedStart): string | undefined {
  const [, name] = NO_MODULE.exec(output) ?? [];
  if (!name) return undefined;
  const hasIt = (folder: string): boolean =>
    filesIn(repo, folder).some((file) => file === name || file === `${name}.py`);
  if (hasIt('.')) return undefined;
  const folder = appFolders(repo, 2).find(hasIt);
  if (folder)
    return `${name} is in ${folder}/, where Python does not look. Put PYTHONPATH=${folder} before the command.`;
  const nested =
    cartridge === 'python' || filesIn(repo, '.').some((file) => file.endsWith('.py'))
      ? undefined
      : subfolderAdvice(repo);
  return `The module ${name} is not installed. ${nested ?? `List its package in ${dependencyFile(repo)}.`}`;
}

/** `python3 app.py` serves nothing where the file only defines an app, and Flask's own server ignores $PORT. */
function unservedApp({ repo, argv, why }: FailedStart): string | undefined {
  if (argv.join(' ') !== 'python3 app.py' || !/status 0|nothing listened/.test(why)) return undefined;
  return pythonServerAdvice(repo);
}
