import { z } from 'zod';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import { shortId } from '../content/manifest.ts';
import type { GearPaths } from '../gear/paths.ts';
import type { Instance } from '../gear/state.ts';
import { Helper } from '../protocol/helper.ts';
import type { LogKeeperOrder } from '../protocol/log-keeper.ts';

/** The helper process that writes apps' logs, so that they go on, bounded, while no agent runs. */
export class LogKeeper {
  readonly #following = new Map<string, LogKeeperOrder>();
  readonly #helper: Helper<LogKeeperOrder>;

  constructor(home: HomePaths) {
    this.#helper = new Helper(home, 'log-keeper', new URL('./log-keeper-main.js', import.meta.url), (send) =>
      Promise.all([...this.#following.values()].map(send)),
    );
  }

  start(): Promise<void> {
    return this.#helper.start();
  }

  release(): Promise<void> {
    return this.#helper.release();
  }

  async follow(gear: GearPaths, { id, deployment, slot, process }: Instance): Promise<void> {
    const label = `${shortId(deployment)} ${slot}[${process.pid}]`;
    const order: LogKeeperOrder = { type: 'follow', pipe: gear.pipe(id), log: gear.log, label };
    this.#following.set(order.pipe, order);
    await this.#helper.send(() => order);
  }

  async lastLines(gear: GearPaths, instance: string): Promise<string[]> {
    return z
      .array(z.string())
      .parse(await this.#helper.send(() => ({ type: 'tail', pipe: gear.pipe(instance) })));
  }

  async finish(gear: GearPaths, instance: string): Promise<void> {
    const pipe = gear.pipe(instance);
    this.#following.delete(pipe);
    await this.#helper.send(() => ({ type: 'finish', pipe }));
  }

  /** Puts a line of Gearshift's own in an app's log. */
  note(gear: GearPaths, text: string): void {
    this.#helper.send(() => ({ type: 'note', log: gear.log, text })).catch(logFailure('Writing to a log'));
  }
}
