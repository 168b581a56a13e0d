import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { messageOf } from '../../base/errors.ts';
import { socketPath } from '../../base/socket-path.ts';
import { waitUntil } from '../../base/time.ts';
import { edgeFailed } from '../driver.ts';

const ANSWER_MS = 10_000;
const ENDING_MS = 2000;
const RELOAD_MS = 60_000;

export interface Processes {
  worker: string;
  /** Those that a reload has replaced, and that still have clients. */
  old: string[];
  /** How many reloads in a row have failed. */
  failed: number;
}

/** A line of `show stat`, by the names of its columns. */
export type Row = Record<string, string | undefined>;

/** HAProxy's master socket, through which every worker's runtime API is reached. */
export class Master {
  readonly #path: string;

  constructor(path: string) {
    this.#path = path;
  }

  async processes(): Promise<Processes> {
    const answer = await this.#ask('show proc');
    const pids = (heading: string): string[] => {
      const section = answer.split(/^# /m).find((part) => part.startsWith(`${heading}\n`)) ?? '';
      return section.match(/^\d+/gm) ?? [];
    };
    const [worker] = pids('workers');
    if (worker)
      return { worker, old: pids('old workers'), failed: Number(/failed: (\d+)/.exec(answer)?.[1] ?? 0) };
    throw edgeFailed(
      `What answers at ${this.#path} is not an HAProxy master with a worker.`,
      'Give the socket of `haproxy -W -S PATH`, not a stats socket.',
    );
  }

  /** Whether an old worker has ended, or does so in a moment. One that is ending answers nothing. */
  outlives(pid: string): Promise<boolean> {
    return waitUntil(async () => !(await this.processes()).old.includes(pid), ENDING_MS);
  }

  /** The rows of one frontend or backend. There are none if the worker has no such proxy. */
  async stat(worker: string, proxy: string): Promise<Row[]> {
    const answer = await this.tell(worker, `show stat ${proxy} -1 -1`);
    if (answer.startsWith('No such proxy')) return [];
    const [head = '', ...lines] = answer.split('\n');
    if (!head.startsWith('# pxname,'))
      throw edgeFailed(`HAProxy gave no statistics: ${head || 'it said nothing'}.`, "Look at HAProxy's log.");
    const columns = head.slice(2).split(',');
    // No cell of our own proxies has a comma in it.
    return lines
      .map((line) => line.split(','))
      .map((cells) => Object.fromEntries(columns.map((name, at) => [name, cells[at]])));
  }

  tell(worker: string, command: string): Promise<string> {
    return this.#ask(`@!${worker} ${command}`);
  }

  /** Resolves once a new worker serves. If none starts, the one before goes on. */
  async reload(): Promise<void> {
    const before = await this.processes();
    // HAProxy 2.6 hangs up with no answer. Later ones say why they failed.
    const said = await this.#ask('reload').catch(() => '');
    let now = before;
    await waitUntil(async () => {
      now = await this.processes().catch(() => before);
      return now.worker !== before.worker || now.failed > before.failed;
    }, RELOAD_MS);
    if (now.worker !== before.worker) return;
    throw edgeFailed(
      `HAProxy could not reload. ${alertsIn(said)}`.trim(),
      'Its log says why (journalctl -u haproxy). Most often another program has one of its ports.',
    );
  }

  async #ask(command: string): Promise<string> {
    try {
      const socket = connect(socketPath(this.#path));
      socket.setTimeout(ANSWER_MS, () => socket.destroy(new Error('it does not answer')));
      return (await text(socket.end(`${command}\n`))).trim();
    } catch (error) {
      throw edgeFailed(
        `Cannot reach HAProxy's master at ${this.#path}: ${messageOf(error)}.`,
        "Check that HAProxy runs with -W and -S, and that the daemon's user may use that socket.",
      );
    }
  }
}

export function alertsIn(output: string): string {
  return [...output.matchAll(/^\[ALERT\][^:]*: (.*)/gm)]
    .slice(0, 3)
    .map(([, alert]) => alert)
    .join(' ');
}
