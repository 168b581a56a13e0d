import { type Command, InvalidArgumentError, Option } from 'commander';
import type { DoorOptions } from '../api/doors.ts';
import type { FacilityOptions } from '../api/facilities.ts';
import type { Address } from '../base/address.ts';
import { LOG_FORMATS, type LogFormat, setLogFormat } from '../base/log.ts';
import type { HttpsOptions } from '../front/router-options.ts';
import { plainTextAllowedByEnvironment } from '../protocol/trust.ts';
import { addressOption } from './address-option.ts';
import type { CommonOptions } from './define.ts';
import { withHttpsFlags } from './https-flags.ts';

export interface DaemonOptions extends CommonOptions, HttpsOptions, FacilityOptions, DoorOptions {
  http: Address;
  nodeSource: string;
}

export function withDaemonFlags(command: Command): Command {
  command
    .addOption(
      addressOption(
        '--listen <host:port>',
        "where the API, git and other daemons' links are served",
        '127.0.0.1:7700',
      ),
    )
    .addOption(addressOption('--http <host:port>', 'where app traffic arrives', '127.0.0.1:8080'))
    .option(
      '--tls-cert <file>',
      'a PEM certificate for --listen, read again when it changes (default: a self-signed one)',
    )
    .option('--tls-key <file>', 'its key')
    .option(
      '--allow-plain-text',
      'take and send control traffic without TLS beyond loopback too; also GEAR_ALLOW_PLAIN_TEXT=1',
      plainTextAllowedByEnvironment() || undefined,
    )
    .option('--ssh-user <user>', "the Unix user that SSH clients log in as (default: the daemon's own)")
    .addOption(
      new Option('--log-format <format>', 'of its lines on standard error')
        .choices(LOG_FORMATS)
        .default('text'),
    )
    .addOption(
      new Option(
        '--node-source <source>',
        "where an agent gets other versions of Node: auto, official, npm or a mirror's URL",
      )
        .env('GEAR_NODE_SOURCE')
        .argParser(parseNodeSource)
        .default('auto'),
    )
    .hook('preAction', () => setLogFormat(command.opts<{ logFormat: LogFormat }>().logFormat));
  return withHttpsFlags(command);
}

function parseNodeSource(text: string): string {
  if (/^(auto|official|npm)$/.test(text) || /^https?:$/.test(URL.parse(text)?.protocol ?? '')) return text;
  throw new InvalidArgumentError(
    'Give auto, official, npm, or the http or https URL of a mirror of nodejs.org/dist.',
  );
}
