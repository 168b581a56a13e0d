import { existsSync } from 'node:fs';
import type { Finding } from '../../api/doctor/finding.ts';
import { toGearError } from '../../base/errors.ts';
import { homePaths, INSTALLED_HOMES } from '../../base/home.ts';
import type { Client } from '../client.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { paint, print } from '../output.ts';

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red' } as const;

export const doctor: Register = (program) => {
  define(program, 'doctor', "check the daemon's host, and name the fix for what is wrong", 'gear doctor')
    .summary('check the host, and name the fixes')
    .action(async (options: CommonOptions) => {
      const findings = await examine(clientFor(options));
      const width = Math.max(...findings.map(({ check }) => check.length));
      const lines = findings.map(({ check, status, text, fix }) => {
        const line = `${paint(COLOURS[status], status.padEnd(7))}  ${check.padEnd(width)}  ${text}`;
        return fix ? `${line}\n${' '.repeat(width + 11)}Fix: ${fix}` : line;
      });
      print(options.json, findings, lines.join('\n'));
      if (findings.some(({ status }) => status === 'failed')) process.exitCode = 1;
    });
};

/** With no daemon to ask, this host can still be looked at. */
async function examine(client: Client): Promise<Finding[]> {
  const { daemon } = client;
  try {
    return await client.call<Finding[]>('GET', '/v1/doctor');
  } catch (cause) {
    const { code, message, hint } = toGearError(cause);
    if (!('home' in daemon) || (code !== 'unreachable' && code !== 'not_leader')) throw cause;
    const [role] = Object.entries(INSTALLED_HOMES).find(([, home]) => home === daemon.home) ?? [];
    const installed = role && existsSync(`/etc/systemd/system/gearshift-${role}.service`);
    const fix = installed
      ? `systemctl start gearshift-${role}. If it fails, see why: journalctl -u gearshift-${role}`
      : hint;
    const { hostChecks } = await import('../../api/doctor/host-checks.ts');
    const own: Finding =
      code === 'not_leader'
        ? {
            check: 'daemon',
            status: 'warning',
            text: message,
            fix: 'For the other checks, run gear doctor at the leader.',
          }
        : { check: 'daemon', status: 'failed', text: message, fix };
    return [...(await hostChecks(homePaths(daemon.home))), own];
  }
}
