import { spawnSync } from 'node:child_process';
import { tenancyAt } from '../base/tenancy.ts';
import { hostPath } from '../gear/environment.ts';
import type { Environment } from '../gear/state.ts';
import { makeCgroups } from './cgroups.ts';

/** As much of a command as it takes to start one. */
interface Command {
  argv: string[];
  cwd: string;
  env: Environment;
  asAgent?: true;
  yields?: true;
}

const JOIN = 'umask 027; until [ "$1" = -- ]; do echo $$ > "$1" || exit 125; shift; done; shift; exec "$@"';

/** What to start for a command. One that works in an isolated gear runs as the app's user, within the app's limits. */
export function confined(command: Command, id: string): Command {
  const tenancy = command.asAgent ? undefined : tenancyAt(command.cwd);
  return tenancy ? asUser(command, tenancy.user.uid, makeCgroups(tenancy, id, command.yields)) : command;
}

/**
 * Nothing of the app's may take effect while the process is root: not its LD_PRELOAD, nor a link in place of its
 * directory. So its variables travel under harmless names, and env(1) gives them their own once the privileges are
 * gone. That keeps their values out of the command line, too.
 */
export function asUser({ argv, cwd, env }: Command, uid: number, cgroups: string[] = []): Command {
  const variables = Object.entries(env).filter(([name]) => /^[A-Za-z_]\w*$/.test(name));
  const names = variables.map(([name], index) => `${name}=\${V${index}}`);
  const identity = [`--reuid=${uid}`, `--regid=${uid}`, '--clear-groups'];
  const drop = ['setpriv', ...identity, '--no-new-privs', '--inh-caps=-all', '--bounding-set=-all', '--'];
  // The env of uutils before 0.10 splits the string only when it is in the same argument as -S.
  const enter = ['/usr/bin/env', `--chdir=${cwd}`, ['-S-i', ...names].join(' ')];
  return {
    argv: ['/bin/sh', '-c', JOIN, 'gear', ...cgroups, '--', ...drop, ...enter, ...argv],
    cwd: '/',
    env: {
      PATH: hostPath(),
      ...Object.fromEntries(variables.map(([, value], index) => [`V${index}`, value])),
    },
  };
}

/** Tries a short script the way an app's commands are run. Returns the reason if it fails. */
export function tryAsUser(script: string, variables: Environment, uid: number): string | undefined {
  const { argv, cwd, env } = asUser({ argv: ['/bin/sh', '-c', script], cwd: '/usr', env: variables }, uid);
  const { status, stderr } = spawnSync('/bin/sh', argv.slice(1), { cwd, env, encoding: 'utf8' });
  return status === 0 ? undefined : stderr.trim() || `it exited with status ${status}`;
}
