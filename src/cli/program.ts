import { Command } from 'commander';
import { addCommands } from './commands/index.ts';

/** `gear` with the command that `word` names, or else with all. It throws where it would exit. */
export async function makeProgram(version: string, word?: string): Promise<Command> {
  const program = new Command('gear')
    .description('Push-to-deploy for your own Linux hosts, with no request lost.')
    .version(version)
    .option('--home <dir>', 'reach the daemon of this home (default: $GEAR_HOME or ~/.gearshift)')
    .option('--json', 'print one JSON value; progress goes to standard error')
    .enablePositionalOptions()
    .helpCommand(false)
    .configureHelp({ subcommandTerm })
    .addHelpText(
      'after',
      '\nExample:\n  gear agent                 # on the host\n  gear create shop           # in your work tree\n  git push gear main',
    )
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  await addCommands(program, word);
  return program;
}

/** The first list has names alone, so that each command gets one line. */
function subcommandTerm(command: Command): string {
  const usage = command.parent?.parent ? command.usage().replace(/\[(options|command)\] ?/g, '') : '';
  return `${command.name()} ${usage}`.trimEnd();
}
