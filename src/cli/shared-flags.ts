import type { Command } from 'commander';
import type { FacilityOptions } from '../api/facilities.ts';
import type { HttpsOptions } from '../front/certificates/certificates.ts';
import { withHttpsFlags } from './https-flags.ts';

export interface SharedFlags extends HttpsOptions, FacilityOptions {}

export function withSharedFlags(command: Command): Command {
  return withHttpsFlags(command);
}
