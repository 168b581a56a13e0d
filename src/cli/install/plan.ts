import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Command } from 'commander';
import { programPath } from '../../base/assets.ts';
import { GearError } from '../../base/errors.ts';
import { INSTALLED_HOMES } from '../../base/home.ts';
import { hostPath } from '../../gear/environment.ts';
import { agent } from '../commands/agent.ts';
import { director } from '../commands/director.ts';
import { checkTogether } from '../https-flags.ts';
import { appsUnit, buildsUnit, type Service, unitText } from './unit.ts';

export interface Wishes {
  role: Service['role'];
  home: string | undefined;
  /** The daemon's own, as they were typed. */
  flags: string[];
  isolate: boolean;
  ssh: boolean;
}

export interface Plan {
  unit: string;
  home: string;
  /** The daemon's arguments. */
  args: string[];
  sshUser: string | undefined;
  files: { path: string; mode: number; text: string }[];
}

// What a daemon reads from its environment. Some are secrets, and a unit file is for all to read.
const HANDED_ON = /^GEAR_(JOIN_TOKEN|STORE_PASSWORD|PIN|ALLOW_PLAIN_TEXT|NODE_SOURCE)$/;

/** What an installation consists of. It changes nothing, and throws on flags that the daemon would refuse. */
export function planInstall(
  { role, home = INSTALLED_HOMES[role], flags, isolate, ssh }: Wishes,
  env: NodeJS.ProcessEnv,
): Plan {
  const given = parseFlags(role, flags);
  // Users reach an agent of a fleet through its director.
  const faces = !given.has('join');
  const everywhere = existsSync('/proc/net/if_inet6') ? '[::]' : '0.0.0.0';
  const sshUser = ssh ? (given.get('sshUser') ?? (faces ? 'gear' : undefined)) : undefined;
  const isolates = role === 'agent' && (isolate || given.has('isolate'));
  const companions = isolates && !given.has('cgroup') ? [appsUnit, buildsUnit] : [];
  const args = [
    role,
    '--home',
    home,
    ...(isolates && !given.has('isolate') ? ['--isolate'] : []),
    ...(companions.length > 0 ? ['--cgroup', appsUnit.cgroup] : []),
    ...(faces && !given.has('http') ? ['--http', `${everywhere}:80`] : []),
    ...(faces && !given.has('http') && !given.has('https') ? ['--https', `${everywhere}:443`] : []),
    ...(sshUser && !given.has('sshUser') ? ['--ssh-user', sshUser] : []),
    ...withFullPaths(role, flags),
  ];
  checkTogether(daemonWith(role, args.slice(1)).opts());
  const [unit, environmentFile] = [`gearshift-${role}.service`, `/etc/gearshift/${role}.env`];
  const command = [process.execPath, programPath('cli/main'), ...args];
  const variables = Object.entries(env).filter(([name, value]) => HANDED_ON.test(name) && value);
  const lines = variables.map(
    ([name, value = '']) => `${name}="${value.trim().replace(/["\\`$]/g, '\\$&')}"\n`,
  );
  const files = [
    {
      path: `/etc/systemd/system/${unit}`,
      mode: 0o644,
      text: unitText({
        role,
        command,
        path: hostPath(),
        environmentFile,
        wants: companions.map(({ name }) => name),
      }),
    },
    ...companions.map(({ name, text }) => ({ path: `/etc/systemd/system/${name}`, mode: 0o644, text })),
    ...(variables.length > 0 ? [{ path: environmentFile, mode: 0o600, text: lines.join('') }] : []),
  ];
  return { unit, home, args, sshUser, files };
}

function parseFlags(role: Service['role'], flags: string[]): Map<string, string> {
  const daemon = daemonWith(role, flags);
  const given = Object.entries(daemon.opts()).filter(([name]) => daemon.getOptionValueSource(name) === 'cli');
  return new Map(given.map(([name, value]) => [name, String(value)]));
}

/** The service does not start in the directory in which they were typed. */
function withFullPaths(role: Service['role'], flags: string[]): string[] {
  const { options } = daemonWith(role, []);
  const takesFile = (flag: string | undefined): boolean =>
    options.some((option) => option.flags === `${flag} <file>`);
  return flags.map((word, index) => {
    if (takesFile(flags[index - 1])) return resolve(word);
    const [, flag, path = ''] = /^(--[a-z-]+)=(.+)$/s.exec(word) ?? [];
    return takesFile(flag) ? `${flag}=${resolve(path)}` : word;
  });
}

/** By the daemon's own definition, so a mistake shows now and not in the journal. */
function daemonWith(role: Service['role'], flags: string[]): Command {
  const program = new Command('gear').configureOutput({ outputError: () => {} }).exitOverride();
  ({ agent, director })[role](program);
  const [daemon = program] = program.commands;
  const { operands, unknown } = daemon.parseOptions(flags);
  const [stray] = [...operands, ...unknown];
  if (stray !== undefined)
    throw new GearError('usage', `gear ${role} does not take ${stray}.`, `See: gear ${role} --help`);
  return daemon;
}
