import type { Command, CommanderError } from 'commander';
import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { type CommandLine, readCommandLine } from './command-line.ts';

const CONFIG_HINT =
  'Set an option like this: gear config keep_deployments 10\nSet a variable like this: gear env set KEY=VALUE';

/** What other tools call our commands, where the spelling gives no clue. */
const OURS = new Map(
  Object.entries({
    'gear apps': 'list ls',
    'gear status': 'ps info',
    'gear deployments': 'releases history',
    'gear run': 'exec ssh shell console',
    'gear restart': 'reload',
    'gear create': 'init new',
    'gear destroy': 'delete rm',
    'gear env': 'secrets config:set config:unset config:show',
    'gear --version': 'version',
    'git push gear main': 'push',
  }).flatMap(([ours, theirs]) => theirs.split(' ').map((word) => [word, ours])),
);

/** Commander's complaint about `words`, with what was probably meant. */
export function usageError({ code, message }: CommanderError, program: Command, words: string[]): GearError {
  const line = readCommandLine(program, words);
  if (line.command.commands.length > 0 && /unknownCommand|excessArguments/.test(code))
    return unknownCommand(line);
  const hint = [advice(code, message, line), `See: ${line.path} --help`].filter(Boolean).join('\n');
  return new GearError('usage', message.replace(/^error: /, ''), hint);
}

export function unknownCommand({ command, path, operands: [word = ''] }: CommandLine): GearError {
  const names = command.commands.map((known) => known.name());
  const ours = command.parent ? undefined : OURS.get(word);
  const meant = ours ? `Did you mean \`${ours}\`? ` : didYouMean(word.replace(/:.*/s, ''), names);
  // The value may be a secret.
  const shown = quoted(word.replace(/=.*/s, '=...'));
  const known = command.parent ? `It has ${names.join(', ')}. ` : '';
  return new GearError('usage', `${path} has no command ${shown}.`, `${meant}${known}See: ${path} --help`);
}

/** `gear config` as other tools have it: with a verb, or for variables. */
export function misusedConfig(): GearError {
  return new GearError('usage', 'gear config takes an option, and after a space its value.', CONFIG_HINT);
}

function advice(
  code: string,
  message: string,
  { command, path, operands, flags, values }: CommandLine,
): string {
  const takesApp = flags.some(({ long }) => long === '--app');
  const [first] = command.registeredArguments;
  if (code === 'commander.excessArguments') {
    if (command.name() === 'config') return CONFIG_HINT;
    const [app = ''] = operands;
    if (takesApp && !values.app && !first && /^[a-z0-9-]+$/.test(app))
      return `To name an app: ${path} -a ${app}`;
  }
  if (code === 'commander.unknownOption' && /'(-a|--app)'/.test(message)) {
    if (takesApp || !command.parent) return 'Put -a after the command, as in: gear status -a APP';
    if (first?.name() === 'app' || command.name() === 'create') return `Leave out -a: ${path} APP`;
  }
  if (code === 'commander.missingArgument' && first?.name() === 'deployment')
    return 'List them with: gear deployments';
  return '';
}
