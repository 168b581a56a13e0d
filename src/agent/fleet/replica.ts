import { EventEmitter, once } from 'node:events';
import { mkdir, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { writeJson } from '../../base/files.ts';
import { Queue } from '../../base/queue.ts';
import { readStored } from '../../base/stored.ts';
import { type FleetRecord, isNewer, RECORD_FORMAT, recordSchema } from '../../gear/record.ts';
import type { Call } from '../../protocol/line.ts';
import type { Fence } from '../../protocol/orders.ts';

const storedSchema = z.object({ term: z.int(), record: recordSchema.nullable() });

/** A host's copy of an app's record, and the lock and the term that keep two conductors of it apart. */
export class Replica extends EventEmitter<{ released: [] }> {
  readonly #path: string;
  readonly #writes = new Queue();
  #stored: z.output<typeof storedSchema> = { term: 0, record: null };
  #hold: { holder: string; name: string; call: Call } | undefined;

  constructor(path: string) {
    super();
    this.#path = path;
  }

  load(): void {
    this.#stored = readStored(this.#path, RECORD_FORMAT, storedSchema) ?? this.#stored;
  }

  get record(): FleetRecord | null {
    return this.#stored.record;
  }

  get term(): number {
    return Math.max(this.#stored.term, this.record?.stamp.term ?? 0);
  }

  get heldBy(): string | null {
    return this.#hold?.name ?? null;
  }

  /** Lasts until the order is called off or its link is lost, so no crash leaves a lock behind. */
  async hold(holder: string, name: string, call: Call): Promise<void> {
    call.signal.throwIfAborted();
    if (this.#hold && !this.#hold.call.signal.aborted)
      throw new GearError(
        'busy',
        `${this.#hold.name} is conducting ${this.record?.app ?? 'the app'}.`,
        'Wait for it.',
      );
    const hold = (this.#hold = { holder, name, call });
    call.report({ type: 'held' });
    await once(call.signal, 'abort');
    if (this.#hold === hold) this.#hold = undefined;
    this.emit('released');
  }

  /** Returns whether there is a conductor to tell. */
  askToAbort(): boolean {
    this.#hold?.call.report({ type: 'abort' });
    return this.#hold !== undefined;
  }

  check({ holder, term }: Fence): void {
    if (this.#hold?.holder === holder && term >= this.term) return;
    throw new GearError(
      'stale_conductor',
      `Another conductor has taken over ${this.record?.app ?? 'the app'}, or this one has lost its hold.`,
      'See where things stand with `gear status`.',
    );
  }

  claim(fence: Fence): Promise<void> {
    return this.#writes.run(async () => {
      this.check(fence);
      if (fence.term > this.#stored.term) await this.#write({ term: fence.term, record: this.record });
    });
  }

  /** Takes a record if it is newer. `then` is called before any later one is taken. */
  learn(record: FleetRecord, then: () => Promise<void>): Promise<void> {
    return this.#writes.run(async () => {
      if (!isNewer(record.stamp, this.record?.stamp)) return;
      await this.#write({ term: this.#stored.term, record });
      await then();
    });
  }

  erase(): Promise<void> {
    return this.#writes.run(() => rm(this.#path, { force: true }));
  }

  async #write(stored: z.output<typeof storedSchema>): Promise<void> {
    await mkdir(dirname(this.#path), { recursive: true, mode: 0o700 });
    await writeJson(this.#path, { format: RECORD_FORMAT, ...stored });
    this.#stored = stored;
  }
}
