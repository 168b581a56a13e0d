#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { GearError, hasErrno, toGearError } from '../base/errors.ts';
import { commandsFor } from './commands/index.ts';
import { printError } from './output.ts';

// As in `gear logs | head`.
process.stdout.on('error', (error) => process.exit(hasErrno(error, 'EPIPE') ? 0 : 1));

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const program = new Command('gear')
  .description('Push-to-deploy for your own Linux hosts, with no request lost.')
  .version(version)
  .option('--home <dir>', 'reach the daemon of this home (default: $GEAR_HOME or ~/.gearshift)')
  .option('--json', 'print one JSON value; progress goes to standard error')
  .enablePositionalOptions()
  .addHelpText(
    'after',
    '\nExample:\n  gear agent                 # on the host\n  gear create shop           # in your work tree\n  git push gear main',
  )
  .configureOutput({ outputError: () => {} })
  .exitOverride();

run().catch(fail);

async function run(): Promise<void> {
  const [word, key = '', home = ''] = process.argv.slice(2);
  if (word === 'ssh-command') {
    const args = await (await import('./ssh/forced-command.ts')).enter(key, home);
    if (!args) return;
    process.argv.splice(2, Infinity, ...args);
  }
  for (const register of await commandsFor(process.argv[2])) register(program);
  await program.parseAsync();
}

function fail(cause: unknown): void {
  if (cause instanceof CommanderError && (cause.exitCode === 0 || cause.code === 'commander.help')) {
    process.exitCode = cause.exitCode && 2;
  } else {
    const error = cause instanceof CommanderError ? usageError(cause) : toGearError(cause);
    printError(error, process.argv.includes('--json'));
    process.exitCode = error.code === 'usage' ? 2 : 1;
  }
}

function usageError({ message }: CommanderError): GearError {
  const words = ['gear'];
  let command = program;
  for (const word of process.argv.slice(2)) {
    const next = command.commands.find((known) => known.name() === word);
    if (next) words.push(word);
    command = next ?? command;
  }
  return new GearError('usage', message.replace(/^error: /, ''), `See: ${words.join(' ')} --help`);
}
