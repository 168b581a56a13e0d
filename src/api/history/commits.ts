import { Repository } from '../../build/repository.ts';
import type { AppOperations } from '../operations.ts';
import { plainText } from './plain-text.ts';
import type { CommitView } from './views.ts';

const LONGEST = 300;
const YEAR_10000 = Date.UTC(10_000, 0);

/** In the order of the app's deployments. One that the repository lacks, such as an archive's, is left out. */
export async function commitsOf(app: AppOperations): Promise<CommitView[]> {
  const wanted = [...new Set(app.deployments().map(({ commit }) => commit ?? ''))].filter((commit) =>
    /^[0-9a-f]{40,64}$/.test(commit),
  );
  if (wanted.length === 0) return [];
  // This daemon's copy of a scaled app's repository may be behind, or not be there yet.
  const atHand = await read(await app.repository(false), wanted).catch(() => []);
  return atHand.length === wanted.length ? atHand : read(await app.repository(true), wanted);
}

async function read(repository: string, commits: string[]): Promise<CommitView[]> {
  // git puts no NUL and no line end into any of these fields, whatever the commit holds.
  const output = await new Repository(repository).git(
    ['log', '--no-walk=unsorted', '--ignore-missing', '-z', '--format=%H%n%ct%n%an%n%s', '--stdin'],
    `${commits.join('\n')}\n`,
  );
  const records = output.split('\0').map((record) => record.split('\n'));
  return commits.flatMap((commit) => {
    const record = records.find(([id]) => id === commit);
    if (!record) return [];
    const [, seconds, author = '', subject = ''] = record;
    const ms = Number(seconds) * 1000;
    const at = new Date(ms > 0 && ms < YEAR_10000 ? ms : 0).toISOString();
    return [{ commit, subject: plainText(subject, LONGEST), author: plainText(author, LONGEST), at }];
  });
}
