import { readAppConfig } from '../gear/app-config.ts';
import { sourceOf } from './dev-server/calls.ts';
import { LANGUAGES } from './languages.ts';
import { readProcfile } from './procfile.ts';

// These functions read the commands that an app has written itself, to learn which language it starts in.

/** The commands of the Procfile and of application.yml, by the name of their process. */
export function ownCommands(repo: string, config = readAppConfig(repo)): Map<string, string> {
  const commands = readProcfile(repo);
  for (const [name, { command }] of Object.entries(config.processes))
    if (command !== undefined) commands.set(name, command);
  return commands;
}

/** The web command, or else those of the workers. It is empty where the cartridge chooses what to start. */
export function mainCommands(repo: string): string {
  const commands = ownCommands(repo);
  commands.delete('release');
  return commands.get('web') ?? [...commands.values()].join('\n');
}

/** Adds to shell commands the text of the app's scripts that they name. */
export function withScripts(repo: string, commands: string): string {
  const scripts = wordsOf(commands)
    .filter((word) => /^[\w./-]{1,200}\.sh$|^(\.\/|(\.\/)?(bin|scripts?)\/)[\w-]{1,200}$/.test(word))
    .map((name) => sourceOf(repo, name));
  return [commands, ...scripts.filter((text) => !text.includes('\0'))].join('\n');
}

export function wordsOf(commands: string): string[] {
  return commands.split(/[\s;&|()"']+/).filter(Boolean);
}

/** The program of each simple command, without the variables that are set before it. */
export function programsOf(commands: string): string[] {
  return commands
    .split(/[\n;&|]+/)
    .flatMap((command) => wordsOf(command).find((word) => !/^(\w+=.*|exec|env)$/.test(word)) ?? []);
}

/** The language whose program the last of the commands runs, such as Node for `npm start`. */
export function startLanguage(commands: string): string | undefined {
  const program = programsOf(commands).at(-1)?.replace(/^.*\//, '') ?? '';
  return LANGUAGES.find(({ programs }) => programs.exec(program)?.[0] === program)?.name;
}
