import { shellWords } from '../../hooks/interpreter.ts';
import { peek } from '../advice/read.ts';
import { withoutComments } from '../node/frameworks/project.ts';
import type { Choice } from '../plan/plan.ts';
import { type Task, tasksOf } from './config.ts';

const ENTRIES = ['', 'src/'].flatMap((folder) =>
  ['main', 'server', 'app', 'index', 'mod'].flatMap((name) =>
    ['ts', 'tsx', 'js'].map((ending) => `${folder}${name}.${ending}`),
  ),
);
const LISTENS = /\bDeno\.serve\(|\.listen\(|\bawait (serve|start)\(|^serve\(/m;
const EXPORTS_HANDLER = /\bexport default\b/;
const IS_SERVER = /\bfetch\b|\bHono\b/;
const WATCHES = / +--(watch|unstable-hmr|hmr)[\w-]*(=\S*)?/g;
const DEVELOPMENT = /\b(vite(?! (build|preview))|dev\.tsx?|lume -s|--serve)(\s|$)/;
const ADDRESS = ' --host "$HOST" --port "$PORT"';

/** The command that starts the app's server, and the file that says so. */
export function denoStart(repo: string): Choice | undefined {
  const tasks = tasksOf(repo);
  const start = tasks.get('start');
  if (start && !DEVELOPMENT.test(start.command))
    return { value: forProduction('start', start), source: start.source };
  // `deno init` writes only a dev task, which has the permissions that the app needs. Fresh 1 calls its server preview.
  for (const name of ['serve', 'preview', 'dev']) {
    const task = tasks.get(name);
    if (!task || !/^deno (run|serve) [^&|;]*$/.test(task.command) || DEVELOPMENT.test(task.command)) continue;
    const [entry] = entriesIn(task.command);
    if (entry && (task.command.startsWith('deno serve') || mayListen(repo, entry)))
      return { value: forProduction(name, task), source: task.source };
  }
  for (const file of ENTRIES) {
    const code = withoutComments(peek(repo, file));
    if (LISTENS.test(code)) return { value: `deno run --allow-all ${file}`, source: file };
    if (EXPORTS_HANDLER.test(code) && IS_SERVER.test(code))
      return { value: `deno serve${ADDRESS} --allow-all ${file}`, source: file };
  }
  return undefined;
}

/** The modules that shell commands give to Deno, directly or through the app's tasks. */
export function entriesOfCommands(repo: string, commands: string): string[] {
  const tasks = tasksOf(repo);
  const texts = new Set([commands]);
  for (const text of texts)
    for (const [, name = ''] of text.matchAll(/\bdeno (?:task|run) +(?:-\S+ +)*([\w:-]+)/g))
      texts.add(tasks.get(name)?.command ?? '');
  return [...new Set([...texts].flatMap(entriesIn))];
}

function entriesIn(commands: string): string[] {
  return commands.split(/[\n;&|]+/).flatMap((command) => {
    const words = /(?:^|\s)deno +(.*)/.exec(command)?.[1]?.replace(/["']/g, '').split(/\s+/) ?? [];
    return words.find((word) => /^(jsr|npm):|^[\w.][\w./@:-]*\.[cm]?[jt]sx?$/.test(word)) ?? [];
  });
}

/** A dev task may also run a script that only prints. One that imports the app's own modules may listen in those. */
function mayListen(repo: string, entry: string): boolean {
  const code = withoutComments(peek(repo, entry));
  return LISTENS.test(code) || /\bfrom ["']\.\.?\//.test(code);
}

/** A task as it is, unless it watches files or `deno serve` needs the instance's address. */
function forProduction(name: string, { command, dependencies }: Task): string {
  const steady = /^deno [^&|;]*$/.test(command) ? command.replace(WATCHES, '') : command;
  const changed = steady.replace(/\bdeno serve\b([^&|;]*)/, (_, rest: string) => {
    return `deno serve${ADDRESS}${rest.replace(/ +--(host|port)[= ]\S+| +--open\b/g, '')}`;
  });
  if (changed === command) return `deno task ${name}`;
  return [...dependencies.map((other) => `deno task ${shellWords([other])}`), changed].join(' && ');
}
