import { basename, join } from 'node:path';
import { isInside, readHead } from '../../base/files.ts';
import { existsSync, statSync } from '../../base/guarded-fs.ts';
import { textOf } from '../../hooks/find.ts';
import { type PackageScript, scriptsRunBy } from './package-scripts.ts';
import { parseOptions, simpleCommands } from './shell.ts';

/** A program that a start command comes down to, once its wrappers and scripts have been followed. */
export interface Call extends Context {
  /** The program, without its directory, and its arguments. */
  words: string[];
  /** The file of the repository that an interpreter is given, if any. */
  file?: string;
}

interface Context {
  /** Its working directory, relative to the repository. */
  directory: string;
  /** The package.json scripts that lead to it, outermost first. */
  scripts: PackageScript[];
  /** The script that decides whether it runs at all, if one does. */
  condition?: string;
  /** The variables that the commands set for it. One that is set only under a condition is empty. */
  variables: Record<string, string>;
}

/** Scripts may call each other in a circle, so the search ends after this many commands. */
const MOST_COMMANDS = 500;
const MOST_DEPTH = 20;

const WRAPPER =
  /^(exec|env|nohup|time|nice|cross-env|npx|pnpx|bunx|uvx|dotenv|env-cmd|(npm|pnpm|yarn|bundle) (exec|dlx)|(poetry|uv|pipenv|pdm|hatch|dotenvx|doppler) run)(?= |$)/;
const WRAPPER_OPTIONS = /^(-[efnpuv]|--(file|package|env-file|environments|with))$/;
const CONCURRENTLY_OPTIONS =
  /^(-[ncpslmt]|--(names|prefix|prefix-colors|prefix-length|success|max-processes|restart-tries|restart-after|hide|timestamp-format))$/;

/** Every program that a command runs, as far as the repository's files tell. */
export function callsOf(repo: string, argv: string[]): Call[] {
  const calls: Call[] = [];
  let budget = MOST_COMMANDS;

  const followScript = (text: string, context: Context, depth: number): void => {
    let { directory, variables } = context;
    for (const { words, assignments, conditional } of simpleCommands(text)) {
      const condition = context.condition ?? (conditional ? text : undefined);
      if (words[0] === 'export')
        variables = assign(variables, conditional ? words.map((word) => word.replace(/=.*/s, '=')) : words);
      const inner = { ...context, directory, condition, variables: assign(variables, assignments) };
      if (words[0] !== 'cd') follow(words, inner, depth + 1);
      else if (!words[1]?.includes('$')) directory = join(directory, words[1] ?? '.');
    }
  };

  const follow = ([path = '', ...args]: string[], context: Context, depth: number): void => {
    if (budget-- <= 0 || depth > MOST_DEPTH) return;
    const words = [basename(path).replace(/(?<=.)@[^@]*$/, ''), ...args];
    const scripts = scriptsRunBy(words, repo, context.directory);
    for (const script of scripts) {
      const inner = { ...context, directory: script.directory, scripts: [...context.scripts, script] };
      followScript(script.text, inner, depth);
    }
    if (scripts.length > 0) return;

    const lines = linesRunBy(words) ?? shellFileRunBy([path, ...args], repo, context.directory);
    const wrapped = lines ? undefined : commandRunBy(words);
    if (lines) for (const line of lines) followScript(line, context, depth);
    else if (wrapped?.length) {
      const variables = assign(context.variables, words.slice(0, -wrapped.length));
      follow(wrapped, { ...context, variables }, depth + 1);
    } else {
      const file = [path, ...args].find((word) => /\.(py|[cm]?js)$/.test(word));
      calls.push({ ...context, words, file: file && join(context.directory, file) });
    }
  };

  follow(argv, { directory: '.', scripts: [], variables: {} }, 0);
  return calls;
}

function assign(variables: Context['variables'], words: string[]): Context['variables'] {
  const pairs = words.flatMap((word): [string, string][] => {
    const [, name, value = ''] = /^(\w+)=(.*)/s.exec(word) ?? [];
    return name ? [[name, value]] : [];
  });
  return { ...variables, ...Object.fromEntries(pairs) };
}

/** The beginning of a file of the repository, without the lines that start with `#`. */
export function sourceOf(repo: string, name: string): string {
  return isFileOf(repo, name) ? textOf({ path: join(repo, name), name }) : '';
}

function isFileOf(repo: string, name: string): boolean {
  const path = join(repo, name);
  return isInside(repo, path) && existsSync(path) && statSync(path).isFile();
}

/** The command that a wrapper or an interpreter runs. */
function commandRunBy(words: string[]): string[] | undefined {
  const [program = '', ...args] = words;
  const wrapper = WRAPPER.exec(words.join(' '))?.[0];
  if (wrapper) {
    const rest = words.slice(wrapper.split(' ').length);
    const own = wrapper.startsWith('dotenv') && rest.includes('--') ? rest.slice(rest.indexOf('--')) : rest;
    const { operands } = parseOptions(own, WRAPPER_OPTIONS, true);
    return operands.slice(
      Math.max(
        0,
        operands.findIndex((word) => !/^\w+=/.test(word)),
      ),
    );
  }
  if (/^(python[\d.]*|ruby|php)$/.test(program))
    return args.includes('-S') && program === 'php'
      ? undefined
      : parseOptions(args, /^-[dWX]$/, true).operands;
  if (program === 'node') {
    const [script = '', ...rest] = parseOptions(args, /^(-r|--require|--import)$/, true).operands;
    return /node_modules\//.test(script) ? [script.replace(/\.[cm]?js$/, ''), ...rest] : undefined;
  }
  // With no script of that name, these run the program that a dependency has installed.
  if (/^(yarn|pnpm|bun)$/.test(program)) {
    const { operands } = parseOptions(args, /^(--filter|-F|--cwd|--dir|-C)$/, true);
    return operands.slice(operands[0] === 'workspace' ? 2 : /^(run|x|exec)$/.test(operands[0] ?? '') ? 1 : 0);
  }
  return undefined;
}

/** The lines of shell that a command takes as arguments. */
function linesRunBy([program = '', ...args]: string[]): string[] | undefined {
  const after = (option: RegExp): string[] | undefined => {
    const index = args.findIndex((word) => option.test(word));
    return index < 0 ? undefined : args.slice(index + 1, index + 2);
  };
  if (/^(ba|da|z)?sh$/.test(program)) return after(/^-\w*c$/);
  if (program === 'nodemon') return after(/^(--exec|-x)$/);
  if (program === 'cross-env-shell') return [args.join(' ')];
  if (!/^(concurrently|conc)$/.test(program)) return undefined;
  return parseOptions(args, CONCURRENTLY_OPTIONS).operands.map((line) =>
    line.replace(/^(npm|pnpm|yarn|bun):/, '$1 run '),
  );
}

/** The text of the repository's shell script that a command runs. */
function shellFileRunBy([path = '', ...args]: string[], repo: string, cwd: string): string[] | undefined {
  const byShell = /^(ba|da|z)?sh$/.test(basename(path));
  const script = byShell ? args.find((word) => !word.startsWith('-')) : path;
  if (!script || !(byShell || script.includes('/')) || script.includes('node_modules/')) return undefined;
  const name = script.startsWith(`${repo}/`) ? script.slice(repo.length + 1) : join(cwd, script);
  if (!isFileOf(repo, name)) return undefined;
  const isShell =
    byShell ||
    name.endsWith('.sh') ||
    /^#!.*\b(ba|da|z)?sh\b/.test(readHead(join(repo, name), 80).toString());
  const text = isShell && sourceOf(repo, name);
  return text ? [text] : undefined;
}
