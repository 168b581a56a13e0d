import { join } from 'node:path';
import { GearError } from '../base/errors.ts';
import { existsSync, readdirSync } from '../base/guarded-fs.ts';
import { oddCharacterIn } from '../base/odd-characters.ts';
import { readAppFile } from '../gear/config-file.ts';
import { filesIn } from '../hooks/find.ts';
import { BASH, shellWords } from '../hooks/interpreter.ts';
import type { Cartridge } from './cartridge.ts';

/** Any language: the app's hooks build it, and its Procfile starts it. */
export const procfile: Cartridge = {
  name: 'procfile',
  defaultStrategy: 'blue-green',
  hotDeploy: 'keep',
  detect: (repo) => procfileName(repo) !== undefined,
  plan: ({ repo }) => ({ source: procfileName(repo) ?? 'Procfile' }),
  webCommand: () => undefined,
};

/** Process names and their shell commands. A Procfile overrides the commands of every cartridge. */
export function readProcfile(repo: string): Map<string, string> {
  const file = procfileName(repo);
  const processes = new Map<string, string>();
  const lines = file === undefined ? [] : (readAppFile(repo, file) ?? '').split('\n');
  for (const [index, text] of lines.entries()) {
    const line = text.trim();
    if (line === '' || line.startsWith('#')) continue;
    const refuse = (cause: string): GearError =>
      new GearError(
        'invalid_config',
        `${file}:${index + 1}: ${cause}.`,
        'Write each process once, like "web: ./server".',
      );
    const [, typedName, command] = /^([\w-]+)\s*:\s*(.*)$/.exec(line) ?? [];
    const name = typedName?.toLowerCase();
    const odd = name ? undefined : oddCharacterIn(line.replace(/:.*/, ':'));
    if (!name) throw refuse(`expected a name, a colon and a command${odd ? `, and found ${odd}` : ''}`);
    if (!command) throw refuse(`${name} has no command`);
    if (processes.has(name)) throw refuse(`${name} is there twice`);
    processes.set(name, command);
  }
  return processes;
}

/** As on Heroku, a line is run by bash, after the app's .profile.d scripts and its .profile. */
export function procfileCommand(repo: string, line: string): string[] {
  const scripts = filesIn(repo, '.profile.d')
    .filter((name) => name.endsWith('.sh'))
    .map((name) => `.profile.d/${name}`);
  const profiles = [...scripts, '.profile'].filter((name) => existsSync(join(repo, name)));
  return [BASH, '-c', [...profiles.map((name) => `. ${shellWords([`./${name}`])}`), line].join('\n')];
}

function procfileName(repo: string): string | undefined {
  const names = readdirSync(repo).filter((name) => /^procfile(\.txt)?$/i.test(name));
  return names.includes('Procfile') ? 'Procfile' : names.sort()[0];
}
