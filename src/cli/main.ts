#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { CommanderError } from 'commander';
import { hasErrno, toGearError } from '../base/errors.ts';
import { printError } from './output.ts';
import { makeProgram } from './program.ts';

// As in `gear logs | head`.
process.stdout.on('error', (error) => process.exit(hasErrno(error, 'EPIPE') ? 0 : 1));

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

run().catch(fail);

async function run(): Promise<void> {
  const [word, key = '', home = ''] = process.argv.slice(2);
  if (word === 'complete-line')
    return (await import('./completion/answer.ts')).answerShell((name) => makeProgram(version, name));
  if (word === 'ssh-command') {
    const args = await (await import('./ssh/forced-command.ts')).enter(key, home);
    if (!args) return;
    process.argv.splice(2, Infinity, ...args);
  }
  const program = await makeProgram(version, process.argv[2]);
  try {
    await program.parseAsync();
  } catch (cause) {
    if (!(cause instanceof CommanderError)) throw cause;
    if (cause.exitCode !== 0 && cause.code !== 'commander.help')
      throw (await import('./usage.ts')).usageError(cause, program, process.argv.slice(2));
    process.exitCode = cause.exitCode && 2;
  }
}

function fail(cause: unknown): void {
  const error = toGearError(cause);
  printError(error, process.argv.includes('--json'));
  process.exitCode = error.code === 'usage' ? 2 : 1;
}
