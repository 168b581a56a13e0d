import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { z } from 'zod';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import { shortId } from '../content/manifest.ts';
import type { GearPaths } from '../gear/paths.ts';
import type { Instance } from '../gear/state.ts';
import { Helper } from '../protocol/helper.ts';
import type { LogKeeperOrder } from '../protocol/log-keeper.ts';
import { followLog } from './log-reader.ts';

/** The helper process that writes apps' logs, so that they go on, bounded, while no agent runs. */
export class LogKeeper {
  readonly #following = new Map<string, LogKeeperOrder>();
  readonly #helper: Helper<LogKeeperOrder>;

  constructor(home: HomePaths) {
    this.#helper = new Helper(
      home,
      'log-keeper',
      new URL('../supervise/log-keeper-main.js', import.meta.url),
      (send) => Promise.all([...this.#following.values()].map(send)),
    );
  }

  start(): Promise<void> {
    return this.#helper.start();
  }

  release(): Promise<void> {
    return this.#helper.release();
  }

  async follow(gear: GearPaths, instance: Instance): Promise<void> {
    const label = labelOf(instance);
    const order: LogKeeperOrder = { type: 'follow', pipe: gear.pipe(instance.id), log: gear.log, label };
    this.#following.set(order.pipe, order);
    await this.#helper.send(() => order);
  }

  async lastLines(gear: GearPaths, instance: string): Promise<string[]> {
    return z
      .array(z.string())
      .parse(await this.#helper.send(() => ({ type: 'tail', pipe: gear.pipe(instance) })));
  }

  /** Passes on what an instance prints from now on, until the returned function is called. */
  async listen(
    gear: GearPaths,
    instance: Instance,
    take: (text: string) => void,
  ): Promise<() => Promise<void>> {
    const over = new AbortController();
    const tag = `Z ${labelOf(instance)}: `;
    const lines = createInterface({ input: Readable.from(await followLog(gear.log, over.signal)) });
    lines.on('line', (line) => line.includes(tag) && take(`${line.slice(line.indexOf(tag) + tag.length)}\n`));
    const closed = once(lines, 'close').catch(logFailure('Reading a log'));
    return async () => {
      // Asking for them makes the keeper write out whatever is still in the pipe.
      await this.lastLines(gear, instance.id).finally(() => over.abort());
      await closed;
    };
  }

  async finish(gear: GearPaths, instance: string): Promise<void> {
    const pipe = gear.pipe(instance);
    this.#following.delete(pipe);
    await this.#helper.send(() => ({ type: 'finish', pipe }));
  }

  /** Puts a line that is no instance's in an app's log. */
  note(gear: GearPaths, text: string, label = 'gear'): void {
    this.#helper
      .send(() => ({ type: 'note', log: gear.log, label, text }))
      .catch(logFailure('Writing to a log'));
  }
}

function labelOf({ deployment, slot, process }: Instance): string {
  return `${shortId(deployment)} ${slot}[${process.pid}]`;
}
