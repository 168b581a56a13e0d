import { join } from 'node:path';
import { isElf, isInside, readHead } from '../../base/files.ts';
import { existsSync, statSync } from '../../base/guarded-fs.ts';
import { peek } from '../advice/read.ts';
import { hasPackageJson } from '../node/assets.ts';
import { startsAsNodeOrPython } from '../other-server.ts';
import { mainCommands, programsOf, startLanguage, withScripts, wordsOf } from '../own-commands.ts';
import { python } from '../python.ts';
import { documentRoot } from '../static/root.ts';
import { serverSource } from '../static/server-source.ts';
import { projectFile } from './packages.ts';
import { chooseTargets } from './targets.ts';

const COMPILES = /\bgo +(build|install)\b/;
const HOST_SERVER = /^(\/.*|hugo|caddy|nginx|busybox|air|make)$/;

/** Whether the app's process is a Go program that the app neither ships nor compiles itself. */
export function isGoApp(repo: string): boolean {
  if (projectFile(repo) === undefined) return false;
  const { candidates, named, server } = chooseTargets(repo);
  const main = mainCommands(repo);
  if (main === '') {
    if (candidates.length === 0 || startsAsNodeOrPython(repo)) return false;
    // Beside a site or another language's project, a Go program that is no server is a tool.
    const root = documentRoot(repo);
    const isAlone = root === undefined && !hasPackageJson(repo) && !python.detect(repo);
    return isAlone || [...serverSource(repo, root ?? '.')].some((file) => file.endsWith('.go'));
  }

  const commands = withScripts(repo, main);
  if (startLanguage(main) !== undefined || COMPILES.test(commands + peek(repo, 'package.json'))) return false;
  if (wordsOf(commands).some((word) => isShippedProgram(repo, word))) return false;
  if (/\bgo +run\b/.test(commands) || named.some(({ name }) => commands.includes(name))) return true;
  // The command names a program that is not there, so it most likely means the one that the module builds.
  const program = programsOf(main).at(-1) ?? '';
  const mayBeInstalled = hasPackageJson(repo) || python.detect(repo) || HOST_SERVER.test(program);
  return server !== undefined && !mayBeInstalled && !/^(ba)?sh$/.test(program) && !isFile(repo, program);
}

function isShippedProgram(repo: string, word: string): boolean {
  return word.includes('/') && isFile(repo, word) && isElf(readHead(join(repo, word), 4));
}

function isFile(repo: string, name: string): boolean {
  const path = join(repo, name);
  return name.length < 256 && isInside(repo, path) && existsSync(path) && statSync(path).isFile();
}
