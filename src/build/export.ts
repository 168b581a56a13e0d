import { join } from 'node:path';
import { GearError } from '../base/errors.ts';
import { readIfExists } from '../base/files.ts';
import { allEnded } from '../base/jobs.ts';
import { quoted } from '../base/text.ts';
import { pacer } from '../base/time.ts';
import { runCommand } from '../supervise/command.ts';
import { gitEnvironment, gitFailure, type Repository } from './repository.ts';

// Files get the present time, not the commit's: two commits within a second would otherwise give a changed file
// of the same size the same ETag.
const EXPORT =
  '{ git --git-dir="$1" -c tar.umask=022 archive --format=tar "$2" || echo "fatal: status $?" >&2; } | tar -x -m --no-same-owner -f -';

const LFS_POINTER = /^version https:\/\/git-lfs\.github\.com\/spec\/v1\r?\n(.*\n)*oid sha256:/;

/** Writes a commit's files to `directory`, and refuses a commit whose real contents are elsewhere. */
export async function exportCommit(
  repository: Repository,
  commit: string,
  directory: string,
  signal: AbortSignal,
): Promise<void> {
  let output = '';
  const command = {
    argv: ['/bin/sh', '-c', EXPORT, 'export', repository.path, commit],
    cwd: directory,
    env: gitEnvironment(),
  };
  const exported = runCommand(command, {
    signal,
    onOutput: (bytes) => (output = (output + bytes.toString()).slice(0, 2000)),
  });
  const [status, listing] = await allEnded([exported, repository.git(['ls-tree', '-r', '-l', '-z', commit])]);
  if (status !== 0 || /^fatal:/m.test(output)) throw gitFailure('git archive', output);

  const pace = pacer(signal);
  for (const line of listing.split('\0')) {
    const [, mode, size, path = ''] = /^(\d+) \w+ \w+ +(\S+)\t(.*)$/s.exec(line) ?? [];
    if (mode === '160000') {
      throw new GearError(
        'missing_content',
        `${quoted(path)} is a submodule, and a push does not carry its files.`,
        'Commit its files to the repository itself (git subtree does that).',
      );
    }
    const pointerSized = mode?.startsWith('100') && Number(size) > 100 && Number(size) < 1024;
    if (pointerSized && LFS_POINTER.test(readIfExists(join(directory, path))?.toString('latin1') ?? '')) {
      throw new GearError(
        'missing_content',
        `${quoted(path)} is a Git LFS pointer, and a push does not carry the file it points to.`,
        'Commit the file itself (git lfs untrack, then git add --renormalize), or fetch it in a build hook.',
      );
    }
    await pace();
  }
}
