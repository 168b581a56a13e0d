import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** Where `gear install` has each daemon keep its things. */
export const INSTALLED_HOMES = { director: '/var/lib/gearshift-director', agent: '/var/lib/gearshift' };

/** The user's own. Root has that of an installed daemon, unless it has used its own before. */
export function defaultHome(): string {
  const own = ownHome();
  const installed = process.geteuid?.() === 0 ? Object.values(INSTALLED_HOMES) : [];
  return [own, ...installed].find((home) => existsSync(home)) ?? own;
}

export function ownHome(): string {
  return join(homedir(), '.gearshift');
}

export type HelperName = 'router' | 'log-keeper';

/** Every path in a daemon's home. */
export function homePaths(root: string) {
  const run = join(root, 'run');
  return {
    root,
    run,
    gears: join(root, 'gears'),
    trash: join(root, 'gears', '.trash'),
    drafts: join(root, 'gears', '.drafts'),
    /** An agent's: the versions of Node, Bun and Deno that it has downloaded. */
    runtimes: join(root, 'runtimes'),
    inbox: (app: string) => join(root, 'inbox', app),
    /** An isolating agent's: the Unix user of each app. */
    users: join(root, 'users.json'),
    edges: join(root, 'edges.json'),
    audit: join(root, 'audit.log'),
    /** The output of each app's latest builds, and an agent's counts of requests while it is stopped. */
    builds: join(root, 'builds'),
    traffic: join(root, 'traffic.json'),
    /** The key and certificate of the API, and the apps' certificates. */
    tls: join(root, 'tls'),
    certificates: join(root, 'certificates'),
    /** The home of the Unix user that SSH clients log in as, and the socket by which their commands reach the API. */
    ssh: join(root, 'ssh'),
    sshSocket: join(root, 'ssh', 'api.sock'),
    /** An agent's: who it is to its director, and its copy of each scaled app's record. */
    membership: join(root, 'membership.json'),
    records: join(root, 'records'),
    /** An agent's: the data of gears that were removed. */
    retired: join(root, 'retired'),
    /** A director's: its agents, and each app's record and repository. */
    director: join(root, 'director.json'),
    apps: join(root, 'apps'),
    gitHooks: join(run, 'git-hooks'),
    socket: join(run, 'agent.sock'),
    lock: join(run, 'agent.lock'),
    helper: (name: HelperName) => ({
      socket: join(run, `${name}.sock`),
      lock: join(run, `${name}.lock`),
      log: join(run, `${name}.log`),
    }),
  };
}

export type HomePaths = ReturnType<typeof homePaths>;
