import type { Command, Option } from 'commander';

export interface CommandLine {
  /** The innermost command that is named. */
  command: Command;
  /** Its name with those of its parents, as in `gear env set`. */
  path: string;
  operands: string[];
  /** Of the flags that take a value, by their attribute names. */
  values: Record<string, string>;
  /** The last word, if it is a flag that still needs its value. */
  open?: Option;
  /** The flags that may follow. */
  flags: readonly Option[];
}

/** Reads words that may be wrong or unfinished, which commander would refuse. Nothing is run. */
export function readCommandLine(program: Command, words: string[]): CommandLine {
  const line: CommandLine = {
    command: program,
    path: program.name(),
    operands: [],
    values: {},
    flags: program.options,
  };
  for (const word of words) {
    const inner = line.operands.length === 0 && line.command.commands.find((known) => known.name() === word);
    if (line.open) {
      line.values[line.open.attributeName()] = word;
      line.open = undefined;
    } else if (inner) {
      line.command = inner;
      line.path += ` ${word}`;
      line.flags = flagsOf(inner, words);
    } else if (/^-./.test(word) && line.flags.length > 0) readFlag(line, word);
    else {
      line.operands.push(word);
      // The rest is for the command that it runs.
      if (line.command.name() === 'run') line.flags = [];
    }
  }
  return line;
}

function readFlag(line: CommandLine, word: string): void {
  if (word === '--') line.flags = [];
  const [, name = word, value] = /^(--[^=]+)=(.*)$/s.exec(word) ?? /^(-[^-])(.+)$/s.exec(word) ?? [];
  const flag = line.flags.find(({ long, short }) => name === long || name === short);
  if (!flag?.required) return;
  if (value === undefined) line.open = flag;
  else line.values[flag.attributeName()] = value;
}

/** `gear install` takes its daemon's flags too. */
function flagsOf(command: Command, words: string[]): readonly Option[] {
  if (command.name() !== 'install') return command.options;
  const role = words.includes('--director') ? 'director' : 'agent';
  const more = command.parent?.commands.find((known) => known.name() === role)?.options ?? [];
  return [
    ...command.options,
    ...more.filter(({ long }) => !command.options.some((own) => own.long === long)),
  ];
}
