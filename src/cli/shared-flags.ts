import { type Command, Option } from 'commander';
import type { FacilityOptions } from '../api/facilities.ts';
import { LOG_FORMATS, type LogFormat, setLogFormat } from '../base/log.ts';
import type { HttpsOptions } from '../front/router-options.ts';
import { withHttpsFlags } from './https-flags.ts';

export interface SharedFlags extends HttpsOptions, FacilityOptions {}

export function withSharedFlags(command: Command): Command {
  return withHttpsFlags(command)
    .option('--ssh-user <user>', "the Unix user that SSH clients log in as (default: the daemon's own)")
    .addOption(
      new Option('--log-format <format>', 'of its lines on standard error')
        .choices(LOG_FORMATS)
        .default('text'),
    )
    .hook('preAction', () => setLogFormat(command.opts<{ logFormat: LogFormat }>().logFormat));
}
