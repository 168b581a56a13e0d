import type { Argument, Command, Option } from 'commander';
import { type CommandLine, readCommandLine } from '../command-line.ts';
import { type Candidates, valuesFor } from './values.ts';

/** What may follow `words`, by the commands' own definitions. `current` is the word that has been begun. */
export async function candidatesFor(program: Command, words: string[], current: string): Promise<Candidates> {
  const line = readCommandLine(program, words);
  const { command, operands, flags, open } = line;
  if (open) return valuesOf(open, line);
  if (current.startsWith('-')) return current.includes('=') ? joinedValues(current, line) : namesOf(flags);
  if (command.name() === 'help') return commandsOf(readCommandLine(program, operands));
  if (command.commands.length > 0) return commandsOf(line);
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[operands.length] ?? (last?.variadic ? last : undefined);
  return argument ? valuesOf(argument, line) : [];
}

function commandsOf({ command, operands }: CommandLine): Candidates {
  if (operands.length > 0) return [];
  return command.commands.map((inner) => ({
    word: inner.name(),
    about: inner.summary() || inner.description(),
  }));
}

function namesOf(flags: readonly Option[]): Candidates {
  if (flags.length === 0) return [];
  const own = flags.flatMap(({ long, short, description: about }) =>
    [long, short].flatMap((word) => (word ? { word, about } : [])),
  );
  return [...own, { word: '--help', about: 'show the flags, with an example' }];
}

/** As in `--method=in-place`. */
async function joinedValues(current: string, line: CommandLine): Promise<Candidates> {
  const flag = line.flags.find(({ long, required }) => required && current.startsWith(`${long}=`));
  const found = flag ? await valuesOf(flag, line) : [];
  return typeof found === 'string'
    ? found
    : found.map(({ word, about }) => ({ word: `${flag?.long}=${word}`, about }));
}

async function valuesOf(taker: Argument | Option, line: CommandLine): Promise<Candidates> {
  if (taker.argChoices) return taker.argChoices.map((word) => ({ word }));
  return valuesFor('flags' in taker ? (/<(.*)>/.exec(taker.flags)?.[1] ?? '') : taker.name(), line);
}
