import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { GearError } from '../base/errors.ts';
import type { AppUser } from '../base/tenancy.ts';
import { asUser } from '../supervise/as-user.ts';
import { provideSubordinateIds } from './accounts.ts';

// It ends at once unless the agent lives to give it its ids.
const KEEPER = 'echo; read -r _ && printf %s $$ >"$1" && exec sleep infinity <&- >&- 2>&-';

/**
 * Starts a process that does nothing but keep a user namespace, in which the app's user is root and has more ids for
 * other users. It writes its pid to `pidFile`. An app's own commands could not make one, since that takes a setuid
 * program, but they can join it.
 */
export async function keepUserNamespace(user: AppUser, pidFile: string): Promise<void> {
  const { start, count } = await provideSubordinateIds(user);
  const script = `mkdir -p "\${1%/*}" && exec unshare --user --mount --propagation slave sh -c '${KEEPER}' sh "$1"`;
  const plain = { argv: ['/bin/sh', '-c', script, 'sh', pidFile], cwd: '/', env: { PATH: '/usr/bin:/bin' } };
  const { argv, cwd, env } = asUser(plain, user.uid);
  const child = spawn('/bin/sh', argv.slice(1), { cwd, env, detached: true });
  child.stdin.on('error', () => {});
  // The app could put a pipe in the file's place, on which the process would wait for good.
  const timer = setTimeout(() => child.kill('SIGKILL'), 60_000);
  try {
    const complaints = text(child.stderr);
    const entered = await Promise.race([
      once(child.stdout, 'data').then(() => true),
      complaints.then(() => false),
    ]);
    for (const map of entered ? ['uid_map', 'gid_map'] : [])
      writeFileSync(`/proc/${child.pid}/${map}`, `0 ${user.uid} 1\n1 ${start} ${count}\n`);
    child.stdin.end('\n');
    if (entered && (await complaints) === '') return;
    throw new GearError(
      'isolation_failed',
      `An isolated app runs its containers rootless, and its user could make no user namespace: ${(await complaints).trim()}`,
      'Let ordinary users make user namespaces on this host, or deploy to another.',
    );
  } finally {
    clearTimeout(timer);
    child.unref();
    for (const stream of [child.stdin, child.stdout]) stream.destroy();
  }
}
