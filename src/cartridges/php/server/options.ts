import { GearError } from '../../../base/errors.ts';
import { quoted } from '../../../base/text.ts';
import { parseOptions, simpleCommands } from '../../dev-server/shell.ts';

export const SERVER_COMMAND = 'gear-php-server';

/** The commands of Heroku's PHP buildpack, and the web server that each asks for. */
export const HEROKU_COMMANDS = { 'heroku-php-apache2': 'apache', 'heroku-php-nginx': 'nginx' } as const;

/** The arguments of gear-php-server, which are those of Heroku's commands. Paths are relative to the app. */
export interface ServerOptions {
  root: string;
  asked?: 'apache' | 'nginx';
  serverInclude?: string;
  fpmInclude?: string;
  ini?: string;
  /** Log files that Heroku would copy to the app's log. */
  logs: string[];
}

export function parseServerOptions(args: string[]): ServerOptions {
  const separate = args.flatMap((arg) => (/^-[CcFfilp]./.test(arg) ? [arg.slice(0, 2), arg.slice(2)] : arg));
  const { options, operands } = parseOptions(separate, /^-[CcFfilp]$/);
  const parsed: ServerOptions = { root: operands[0]?.replace(/^(\.?\/)+|\/+$/g, '') || '.', logs: [] };
  for (const [name, value = ''] of options) {
    if (name === '--server' && (value === 'apache' || value === 'nginx')) parsed.asked = value;
    else if (name === '-C') parsed.serverInclude = value;
    else if (name === '-F') parsed.fpmInclude = value;
    else if (name === '-i') parsed.ini = value;
    else if (name === '-l') parsed.logs.push(value);
    else if (!['-p', '-v', '--verbose'].includes(name)) throw unsupported(name);
  }
  if (operands.length > 1 || parsed.root.split('/').includes('..')) {
    throw new GearError(
      'invalid_config',
      `The web command names ${operands.map(quoted).join(' and ')} as its document root.`,
      'Name one folder inside the repository, after any options.',
    );
  }
  return parsed;
}

/** The options with which a shell script starts the PHP server, if it does. */
export function serverOptionsIn(script: string): ServerOptions | undefined {
  for (const { words } of simpleCommands(script)) {
    const names = words.map((word) => word.replace(/^.*\//s, ''));
    const at = names.findIndex((name) => name === SERVER_COMMAND || Object.hasOwn(HEROKU_COMMANDS, name));
    if (at < 0) continue;
    const asked = Object.entries(HEROKU_COMMANDS).find(([name]) => name === names[at])?.[1];
    return { asked, ...parseServerOptions(words.slice(at + 1)) };
  }
  return undefined;
}

function unsupported(option: string): GearError {
  const hints: Record<string, string> = {
    '-c': "It replaces the web server's whole configuration. Put the rules for your site in a file of their own, and name that with -C.",
    '-f': "It replaces php-fpm's whole configuration. Put your settings for the pool in a file of their own, and name that with -F.",
  };
  return new GearError(
    'invalid_config',
    `The option ${quoted(option)} of the web command is not supported.`,
    hints[option] ?? 'Remove it. The options are -C, -F and -i.',
  );
}
