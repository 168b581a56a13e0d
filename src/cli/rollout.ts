import { type Command, InvalidArgumentError, Option } from 'commander';
import { MOST_GEARS } from '../gear/limits.ts';
import { wholeNumber } from './arguments.ts';
import type { CommonOptions } from './define.ts';

export interface RolloutOptions extends CommonOptions {
  method?: string;
  step?: string;
  extra?: number;
  gears?: string;
  disableMissing?: boolean;
  dryRun?: boolean;
  pin?: boolean;
}

export function withRolloutFlags(command: Command): Command {
  return withPaceFlags(withDryRunFlag(command))
    .addOption(
      new Option('--method <method>', 'how gears are updated (default: the option rollout_method)').choices([
        'in-place',
        'scale-replace',
      ]),
    )
    .option(
      '--extra <n>',
      'how many new gears scale-replace makes at a time (default: the step)',
      wholeNumber(1, MOST_GEARS),
    )
    .option(
      '--gears <ids|n%>',
      'only these gears, or until this share of them has it',
      matching(
        /^(\s*\w+\s*(,\s*\w+\s*)*|(100|[1-9]\d?)%)$/,
        "Give gears' ids separated by commas, or a percentage from 1% to 100%.",
      ),
    )
    .optionsGroup('Options:');
}

/** Those that a rollout takes even if it is in place and on every gear. */
export function withPaceFlags(command: Command): Command {
  return command
    .optionsGroup('With several gears:')
    .option(
      '--step <n|n%>',
      'how many gears at a time (default: the option rollout_step)',
      matching(
        /^([1-9]\d{0,4}|(100|[1-9]\d?)%)$/,
        'Give a number of gears, or a percentage from 1% to 100%.',
      ),
    )
    .option(
      '--disable-missing',
      'take gears that lack the deployment, or cannot be reached, out of rotation and go on',
    );
}

export function withPinFlag(command: Command): Command {
  return command.option('--pin', 'keep it active while new deployments wait, until `gear unpin`');
}

export function withDryRunFlag(command: Command): Command {
  return command.option('--dry-run', 'print the plan, and change nothing');
}

/** Only those that were given, so that an older daemon takes a command that has none. */
export function rolloutFields({
  method,
  step,
  extra,
  gears,
  disableMissing,
}: RolloutOptions): Record<string, string | number | boolean> {
  const fields = Object.entries({ method, step, extra, gears, disable_missing: disableMissing });
  return Object.fromEntries(fields.flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])));
}

function matching(pattern: RegExp, hint: string): (text: string) => string {
  return (text) => {
    if (pattern.test(text)) return text;
    throw new InvalidArgumentError(hint);
  };
}
