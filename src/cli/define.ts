import type { Command } from 'commander';
import { GearError } from '../base/errors.ts';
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

export function clientFor({ home }: CommonOptions): Client {
  return new Client(ssh.daemon ?? chooseDaemon(home));
}

/** The app that a command is about, with its path in the API. */
export function appFor(options: CommonOptions): { client: Client; name: string; path: string } {
  const name = options.app ?? (ssh.daemon ? ssh.app : appOfWorkTree());
  if (!name)
    throw new GearError(
      'usage',
      'No app is named.',
      ssh.daemon ? 'Add -a APP.' : 'Add -a APP, or run this in a work tree that has a gear remote.',
    );
  return { client: clientFor(options), name, path: appPath(name) };
}

export function appPath(name: string): string {
  // "." and ".." would be resolved as parts of the path.
  return `/v1/apps/${encodeURIComponent(name.replace(/^\.+$/, '$& '))}`;
}

export function idQuery(id: string | undefined): string {
  return id === undefined ? '' : `?id=${encodeURIComponent(id)}`;
}
