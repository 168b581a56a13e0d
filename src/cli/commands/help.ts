import { readCommandLine } from '../command-line.ts';
import { define, type Register } from '../define.ts';
import { unknownCommand } from '../usage.ts';

export const help: Register = (program) => {
  define(program, 'help [name...]', "show a command's flags, with an example", 'gear help env set').action(
    (names: string[]) => {
      const line = readCommandLine(program, names);
      if (line.operands.length > 0 && line.command.commands.length > 0) throw unknownCommand(line);
      line.command.outputHelp();
    },
  );
};
