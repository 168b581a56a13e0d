import { spawnSync } from 'node:child_process';
import { log } from '../base/log.ts';

const WITHOUT_OVERRIDE = ['--bounding-set', '-dac_override', '--inh-caps', '-dac_override', '--'];
let prefix: string[] | undefined;

/**
 * Deployments share dependency files as read-only hard links, and root may write to those regardless. Under a
 * root agent, this runs a command without that one capability.
 */
export function respectingFileModes(argv: string[]): string[] {
  prefix ??= findPrefix();
  return [...prefix, ...argv];
}

function findPrefix(): string[] {
  if (process.geteuid?.() !== 0) return [];
  for (const setpriv of ['/usr/bin/setpriv', '/bin/setpriv']) {
    if (spawnSync(setpriv, [...WITHOUT_OVERRIDE, 'true']).status === 0) return [setpriv, ...WITHOUT_OVERRIDE];
  }
  log('setpriv does not work here, so apps that run as root can write to the dependency files they share.');
  return [];
}
