import type { Command } from 'commander';
import { GearError } from '../base/errors.ts';
import { appPath } from './api-path.ts';
import { Client } from './client.ts';
import { chooseDaemon } from './daemon.ts';
import { appOfWorkTree } from './remote-name.ts';
import { ssh } from './ssh/session.ts';

export interface CommonOptions {
  home?: string;
  json?: boolean;
  app?: string;
}

export type Register = (program: Command) => void;

export function define(parent: Command, usage: string, description: string, example: string): Command {
  return parent
    .command(usage)
    .description(description)
    .option('--home <dir>', "the local daemon's home (default: $GEAR_HOME or ~/.gearshift)")
    .option('--json', 'print one JSON value; progress goes to standard error')
    .addHelpText('after', `\nExample:\n  ${example.replaceAll('\n', '\n  ')}`)
    .hook('preAction', (command, running) => {
      // Shared options may be typed before or after a command's name.
      if (command !== running) return;
      for (const [name, value] of Object.entries(command.optsWithGlobals())) {
        if (command.getOptionValue(name) === undefined) command.setOptionValue(name, value);
      }
    });
}

export function defineForApp(parent: Command, usage: string, description: string, example: string): Command {
  return define(parent, usage, description, example).option(
    '-a, --app <app>',
    "the app (default: the one that this work tree's gear remote names)",
  );
}

/** Has a group of commands list its things, both by itself and as its `list`. */
export function defineList<Options extends CommonOptions>(
  group: Command,
  description: string,
  list: (options: Options) => Promise<void>,
): void {
  const app = group.options.some(({ long }) => long === '--app') ? ' -a shop' : '';
  const command = define(group, 'list', description, `gear ${group.name()} list${app}`).action(list);
  for (const option of group.options.slice(command.options.length)) command.addOption(option);
  // A command with an action would lose its `help`.
  group.action(list).helpCommand(true);
}

export function clientFor({ home }: CommonOptions): Client {
  return new Client(ssh.daemon ?? chooseDaemon(home));
}

/** The app that a command is about, with its path in the API. */
export function appFor(options: CommonOptions): { client: Client; name: string; path: string } {
  const name = namedApp(options);
  if (!name)
    throw new GearError(
      'usage',
      'No app is named.',
      ssh.daemon ? 'Add -a APP.' : 'Add -a APP, or run this in a work tree that has a gear remote.',
    );
  return { client: clientFor(options), name, path: appPath(name) };
}

export function namedApp({ app }: CommonOptions): string | undefined {
  return app ?? (ssh.daemon ? ssh.app : appOfWorkTree());
}
