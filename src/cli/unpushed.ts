import { spawnSync } from 'node:child_process';
import type { DeploymentView } from '../api/views.ts';
import { printable, say, short } from './output.ts';
import { appOfWorkTree } from './remote-name.ts';
import { ssh } from './ssh/session.ts';

/** The daemon builds what was pushed, which a user with newer commits easily takes for those. */
export function remarkOnUnpushed(app: string, { ref, commit }: DeploymentView): void {
  if (ssh.daemon || !ref || !commit || !/^[0-9a-f]+$/.test(commit) || appOfWorkTree() !== app) return;
  const range = `${commit}..refs/heads/${ref}`;
  const { stdout } = spawnSync('git', ['rev-list', '--count', range, '--'], { encoding: 'utf8' });
  if (Number(stdout) > 0)
    say(
      printable(
        `This is commit ${short(commit)}. Your ${ref} has commits that were not pushed: git push gear ${ref}`,
      ),
    );
}
