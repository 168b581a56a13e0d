import { spawnSync } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MEMORY = '/dev/shm';
const ROOM_BYTES = 4 * 2 ** 30;

/** Sets the environment that every test, and all that it starts, inherits. */
export default function setup() {
  // Loading these doubles the time that each of thousands of Node processes takes to start. See `usesRegistry`.
  if (process.env.NODE_EXTRA_CA_CERTS) process.env.REGISTRY_CA_CERTS = process.env.NODE_EXTRA_CA_CERTS;
  delete process.env.NODE_EXTRA_CA_CERTS;

  // Each deploy flushes its file system, so on a disk it waits for what all other tests have written.
  const scratch = mkdtempSync(join(!process.env.TMPDIR && memoryWillDo() ? MEMORY : tmpdir(), 'gear-'));
  // Isolated apps, which have users of their own, must be able to pass.
  chmodSync(scratch, 0o755);
  process.env.TMPDIR = scratch;
  return () => rmSync(scratch, { recursive: true, force: true });
}

/** In a container it is often small, or runs no programs. */
function memoryWillDo() {
  const { status, stdout } = spawnSync('findmnt', ['-no', 'OPTIONS', MEMORY], { encoding: 'utf8' });
  if (status !== 0 || /\b(noexec|ro)\b/.test(stdout)) return false;
  const { bavail, bsize } = statfsSync(MEMORY);
  return bavail * bsize >= ROOM_BYTES;
}
