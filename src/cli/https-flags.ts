import type { Command } from 'commander';
import { parseAddress } from './address-option.ts';

export function withHttpsFlags(command: Command): Command {
  return command.option(
    '--https <host:port>',
    'where app traffic over TLS arrives (default: nowhere)',
    parseAddress,
  );
}
