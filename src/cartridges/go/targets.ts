import { basename, join, posix } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { isInnerPath } from '../../gear/app-directory.ts';
import { peek } from '../advice/read.ts';
import { isPlainPath } from '../folders.ts';
import { ownCommands, programsOf, withScripts, wordsOf } from '../own-commands.ts';
import { SERVER_CODE } from '../static/server-code.ts';
import { type MainPackage, mainPackages, packageSource, projectFile, sourceFiles } from './packages.ts';

/** What to compile into bin/. */
export interface Targets {
  /** The programs that are no tools or examples, among which the server is chosen. */
  candidates: MainPackage[];
  server: MainPackage | undefined;
  /** The programs that the app's commands name. */
  named: MainPackage[];
  /** The arguments of each `go build`. */
  builds: string[][];
  /** Each `go run` of the app's commands, and the compiled program that runs in its place. */
  compiled: Record<string, string>;
  /** The paths outside bin/, or under other names, at which the app's commands expect a program. */
  links: { path: string; name: string }[];
}

const TOOLING = /(^|\/)(tools?|scripts?|hack|examples?|samples?|docs?|tests?|e2e|magefiles|themes|gen)(\/|$)/;
const SERVER_NAME = /^(server|web|api|app|serve|http|webserver|main)$/;
const GO_RUN = /\bgo +run +((?:[\w./*-]+\.go(?: +[\w./*-]+\.go)*|\.[\w./-]*))(?=$|[\s;&|])/gm;

export function chooseTargets(repo: string): Targets {
  const mains = mainPackages(repo);
  const candidates = mains.filter(({ directory }) => !TOOLING.test(directory));
  const commands = ownCommands(repo);
  const lines = [...commands.values()];
  const words = wordsOf(withScripts(repo, lines.join('\n')).replace(GO_RUN, ''));
  const byName = (word: string): MainPackage | undefined =>
    [...candidates, ...mains].find(({ name }) => name === word.replace(/^(\.\/)?(bin\/)?/, ''));

  // After a `cd`, the paths of a command are not those from the app's directory.
  const fromTop = lines.some((line) => /\bcd\s/.test(line)) ? '' : lines.join('\n');
  const runs = [...fromTop.matchAll(GO_RUN)].flatMap(([text, given = '']) => {
    const files = given.endsWith('.go') ? given.split(/ +/) : [];
    const directory = posix.join(files[0] ? posix.dirname(files[0]) : given, '.');
    const main = mains.find((each) => each.directory === directory);
    // A directory may hold several programs of one file each, which cannot be compiled as a package.
    const alone =
      !given.includes('*') && files.length > 0 && files.length < [...sourceFiles(repo, directory)].length;
    const name = alone ? basename(files[0] ?? '', '.go') : main?.name;
    return main && name && isPlainPath(name) ? { text, main, name, files: alone ? files : [] } : [];
  });

  const named = [...words.flatMap((word) => byName(word) ?? []), ...runs.map(({ main }) => main)];
  const web = withScripts(repo, commands.get('web') ?? '');
  const heroku = herokuInstall(repo, mains);
  const server =
    named.find((main) => wordsOf(web).some((word) => byName(word) === main)) ??
    runs.find(({ text }) => web.includes(text))?.main ??
    chooseServer(repo, heroku.mains.length > 0 ? heroku.mains : candidates);
  const links = programsOf(fromTop).flatMap((program) => {
    const path = program.replace(/^\.\//, '');
    const main = byName(program) ?? (programsOf(web).at(-1) === program ? server : undefined);
    const isFree =
      program.includes('/') && isPlainPath(path) && isInnerPath(path) && !existsSync(join(repo, path));
    return main && isFree && path !== `bin/${main.name}` ? { path, name: main.name } : [];
  });

  const apart = runs.filter(({ files }) => files.length > 0);
  const wanted = [...named, ...heroku.mains, ...(server && (!web || links.length > 0) ? [server] : [])];
  const all = [...wanted, ...(heroku.mains.length > 0 || (web && named.length > 0) ? [] : candidates)];
  const packages = all
    .filter((main, index) => all.findIndex(({ name }) => name === main.name) === index)
    .filter((main) => !apart.some((run) => run.main === main))
    .map(({ directory }) => (directory === '.' ? '.' : `./${directory}`));
  const together =
    projectFile(repo) === 'main.go'
      ? ['-o', 'bin/app', ...sourceFiles(repo, '.')]
      : [...heroku.tags, '-o', 'bin/', ...packages, ...heroku.others];
  return {
    candidates,
    server,
    named,
    builds: [
      ...(packages.length > 0 ? [together] : []),
      ...apart.map(({ name, files }) => [
        '-o',
        `bin/${name}`,
        ...files.map((file) => `./${posix.join(file)}`),
      ]),
    ],
    compiled: Object.fromEntries(runs.map(({ text, name }) => [text, `bin/${name}`])),
    links,
  };
}

export function servesHttp(repo: string, { directory }: MainPackage): boolean {
  return SERVER_CODE.get('go')?.test(packageSource(repo, directory)) === true;
}

/** Each sign narrows the choice, unless no program has it. Undefined if several programs are left. */
function chooseServer(repo: string, mains: MainPackage[]): MainPackage | undefined {
  const signs: ((main: MainPackage) => boolean)[] = [
    (main) => main.directory === '.' || SERVER_NAME.test(main.name) || servesHttp(repo, main),
    (main) => SERVER_NAME.test(main.name) || servesHttp(repo, main),
    (main) => main.directory === '.' || SERVER_NAME.test(main.name),
    (main) => servesHttp(repo, main),
  ];
  const left = signs.reduce(
    (all, sign) => (all.length > 1 && all.some(sign) ? all.filter(sign) : all),
    mains,
  );
  return left.length === 1 ? left[0] : undefined;
}

/** Reads go.mod's `// +heroku install` line: the app's own programs, those of other modules, and build tags. */
function herokuInstall(
  repo: string,
  all: MainPackage[],
): { mains: MainPackage[]; others: string[]; tags: string[] } {
  const [, line = ''] = /^\s*\/\/ *\+heroku +install +(.*)/m.exec(peek(repo, 'go.mod')) ?? [];
  const [, tags] = /-tags[ =]+["']?([\w,]+)/.exec(line) ?? [];
  const patterns = wordsOf(line).filter((word) => /^\.(\/|$)/.test(word));
  const matches = (directory: string, pattern: string): boolean =>
    pattern.endsWith('/...')
      ? `./${directory}/`.startsWith(pattern.slice(0, -3))
      : posix.join(pattern, '.') === directory;
  return {
    mains: all.filter(({ directory }) => patterns.some((pattern) => matches(directory, pattern))),
    others: wordsOf(line).filter((word) => /^\w[\w-]*\.[\w.-]+\/[\w./-]+$/.test(word)),
    tags: tags ? ['-tags', tags] : [],
  };
}
