import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { createReadStream, rmSync } from '../base/guarded-fs.ts';
import { runQuietly, type Workplace } from '../supervise/command.ts';
import type { Repository } from './repository.ts';

// The URL may hold a password, so it goes by the environment and a file, and is in no command line of ours.
const FETCH = `set -e
mkdir "$1"; export GIT_DIR="$1"; commit=$2; shift 2
git init --quiet --bare --template=
printf '[remote "origin"]\\n\\turl = %s\\n' "$GEAR_SUBMODULE_URL" >> "$GIT_DIR/config"
git -c gc.auto=0 fetch --quiet --no-tags origin "$@"
git rev-list --objects --no-walk "$commit" > "$GIT_DIR/wanted"
git pack-objects --quiet --stdout < "$GIT_DIR/wanted" > "$GIT_DIR/wanted.pack"`;

/**
 * Fetches a submodule's commit with no more rights than the app has, since its URL may name any path on the host. The
 * agent runs no git in the app's repository: it takes only a pack from there. Returns the output of a failure.
 */
export async function fetchAsApp(
  into: Repository,
  { url, refspecs, commit }: { url: string; refspecs: string[]; commit: string },
  { cwd, env, signal, timeoutSeconds }: Workplace,
): Promise<string> {
  const scratch = join(env.GEAR_TMP_DIR ?? cwd, `.submodule-${randomUUID()}`);
  try {
    const { status, output } = await runQuietly(
      {
        argv: ['/bin/sh', '-c', FETCH, 'fetch', scratch, commit, ...refspecs],
        cwd,
        env: { ...env, GEAR_SUBMODULE_URL: JSON.stringify(url) },
      },
      { signal, timeoutMs: timeoutSeconds * 1000 },
    );
    if (status !== 0) return status === 'timeout' ? 'It timed out.' : output;
    await into.git(
      ['index-pack', '--stdin', '--fsck-objects'],
      createReadStream(join(scratch, 'wanted.pack')),
    );
    return '';
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
