import { once } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { z } from 'zod';
import { programPath } from '../base/assets.ts';
import { ifExists } from '../base/files.ts';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import { shortId } from '../content/manifest.ts';
import type { GearPaths } from '../gear/paths.ts';
import type { GearState, Instance } from '../gear/state.ts';
import { Helper, type Send } from '../protocol/helper.ts';
import type { LogKeeperOrder } from '../protocol/log-keeper.ts';
import type { Predecessor } from '../protocol/predecessors.ts';
import { followLog } from './log-reader.ts';

type Follow = Extract<LogKeeperOrder, { type: 'follow' }>;

/** The helper process that writes apps' logs, so that they go on, bounded, while no agent runs. */
export class LogKeeper {
  readonly #following = new Map<string, Follow>();
  readonly #helper: Helper<LogKeeperOrder>;

  constructor(home: HomePaths) {
    const program = { path: programPath('supervise/log-keeper-main'), nodeFlags: [] };
    this.#helper = new Helper(home, 'log-keeper', program, (send, predecessors) =>
      this.#brief(send, predecessors),
    );
  }

  start(gears: { paths: GearPaths; state: GearState }[]): Promise<void> {
    for (const { paths, state } of gears)
      for (const instance of state.instances) this.#remember(paths, instance);
    return this.#helper.start();
  }

  release(): Promise<void> {
    return this.#helper.release();
  }

  async follow(gear: GearPaths, instance: Instance): Promise<void> {
    const order = this.#remember(gear, instance);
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

  #remember(gear: GearPaths, instance: Instance): Follow {
    const order: Follow = {
      type: 'follow',
      pipe: gear.pipe(instance.id),
      log: gear.log,
      label: labelOf(instance),
    };
    this.#following.set(order.pipe, order);
    return order;
  }

  /** A keeper that knows no handover must end before the next reads, or the two would share out the bytes. */
  async #brief(send: Send<LogKeeperOrder>, predecessors: Predecessor[]): Promise<void> {
    // A pipe that nobody has open drops what is in it, such as the last words of an instance that ends just now.
    const held = (predecessors.length > 0 ? [...this.#following.keys()] : []).flatMap(
      (pipe) => ifExists(() => openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK)) ?? [],
    );
    try {
      await Promise.all(predecessors.map((predecessor) => predecessor.dismiss()));
      await Promise.all([...this.#following.values()].map(send));
    } finally {
      for (const fd of held) closeSync(fd);
    }
  }
}

function labelOf({ deployment, slot, process }: Instance): string {
  return `${shortId(deployment)} ${slot}[${process.pid}]`;
}
