import { InvalidArgumentError } from 'commander';
import type { CanaryView } from '../../api/views.ts';
import { GearError, hasCode } from '../../base/errors.ts';
import type { Report } from '../../base/progress.ts';
import { sleep } from '../../base/time.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';
import { withProgress } from '../progress.ts';

const ASK_EVERY_MS = 500;

export const canary: Register = (program) => {
  defineForApp(
    program,
    'canary [deployment]',
    'run a deployment beside the active one for a share of the visitors; with none, show how that goes',
    'gear canary -a shop fa93c9b1 --weight 10\ngear canary -a shop fa93c9b1 --wait',
  )
    .summary('try a deployment on a share of the visitors')
    .option(
      '--weight <percent>',
      'hold it at this share (default: follow the option canary_steps)',
      percentage,
    )
    .option('--wait', 'follow it to its end, and fail if it is aborted')
    .action(
      async (typed: string | undefined, options: CommonOptions & { weight?: number; wait?: boolean }) => {
        const { client, path } = appFor(options);
        const { weight, wait } = options;
        const look = (): Promise<CanaryView> => client.call('GET', `${path}/canary`);
        const id = typed ?? (weight === undefined ? undefined : stillRunning(await look()));
        let view = await (id === undefined
          ? look()
          : client.job<CanaryView>('POST', `${path}/canary`, json({ id, weight })));
        if (wait) view = await withProgress((report) => follow(view, lookAtLeader(options), report));
        const howTo =
          id !== undefined && !wait
            ? '\nSend the header "X-Canary: always" to reach it. `gear promote` or `gear abort` ends it.'
            : '';
        print(options.json, view, view.summary + howTo);
      },
    );
};

async function follow(
  first: CanaryView,
  look: () => Promise<CanaryView>,
  report: Report,
): Promise<CanaryView> {
  let told = '';
  for (let view = first; ; view = await sleep(ASK_EVERY_MS).then(look)) {
    const { state, weight, verdict, sample, steps, step, summary, started_at, blocked } = view;
    if (started_at !== first.started_at)
      throw new GearError(
        'canary_aborted',
        'Another canary has taken its place.',
        'See it with `gear canary`.',
      );
    if (state === 'promoted') return view;
    if (state === 'aborted')
      throw new GearError(
        'canary_aborted',
        summary,
        'The active deployment serves everyone. Read the log with `gear logs`.',
      );
    if (blocked)
      throw new GearError(
        blocked.code,
        summary,
        `It stays at ${weight}%, and goes on by itself once that is mended.\n${blocked.hint}`,
      );
    const overdue =
      verdict === 'too_little_traffic' && (sample?.seconds ?? 0) >= (steps[step]?.seconds ?? Infinity);
    const news = String([state, weight, verdict, overdue]);
    if (news !== told) report({ type: overdue ? 'notice' : 'step', text: summary });
    told = news;
  }
}

/** A canary outlives its director. Where that has standbys, a new client finds the one that has taken over. */
function lookAtLeader(options: CommonOptions): () => Promise<CanaryView> {
  let app = appFor(options);
  const look = (): Promise<CanaryView> => app.client.call('GET', `${app.path}/canary`);
  return () =>
    look().catch((error: unknown) => {
      const { daemon } = app.client;
      if (!('url' in daemon && daemon.url.includes(',') && hasCode(error, 'unreachable', 'not_leader')))
        throw error;
      app = appFor(options);
      return look();
    });
}

function stillRunning({ state, deployment, summary }: CanaryView): string {
  if (state === 'running') return deployment;
  throw new GearError(
    'no_canary',
    `No canary is running. ${summary}`,
    'Name the deployment to start as one.',
  );
}

function percentage(text: string): number {
  const weight = Number(/^(\d+(\.\d{1,2})?) ?%?$/.exec(text.trim())?.[1]);
  if (weight <= 100) return weight;
  throw new InvalidArgumentError('Give a percentage from 0 to 100.');
}
