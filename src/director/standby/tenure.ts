import { randomUUID } from 'node:crypto';
import { GearError, messageOf } from '../../base/errors.ts';
import { Queue } from '../../base/queue.ts';
import { sinceBoot, sleep, untilAborted, waitUntil } from '../../base/time.ts';
import type { Ledger } from '../ledger.ts';
import type { Lease } from './lease.ts';
import type { Store } from './store.ts';

/** A leader's right to write, from one election to its end. A write that fails ends it, so no leader is ahead of the store. */
export class Tenure implements Ledger {
  readonly #store: Store;
  readonly #lease: Lease;
  readonly #since: string;
  readonly #writes = new Queue();
  #written: string;

  /** `since` and `written` are the revisions of the election and of the last write before it. */
  constructor(store: Store, lease: Lease, since: string, written: string) {
    this.#store = store;
    this.#lease = lease;
    this.#since = since;
    this.#written = written;
  }

  check(): void {
    if (!this.#lease.held) throw this.#lease.lost.reason;
  }

  put(name: string, text: string): Promise<void> {
    return this.#writes.run(async () => {
      for (const changes of await this.#store.putting(name, text)) await this.#write(changes);
    });
  }

  /** Without a name, everything. */
  remove(name?: string): Promise<void> {
    return this.#writes.run(() => this.#write(this.#store.removing(name)));
  }

  /** A standby that has died is waited for until its lease passes. */
  async followed(): Promise<void> {
    const [revision, { held, lost, ms }] = [this.#written, this.#lease];
    const allFollow = async (): Promise<boolean> =>
      lost.aborted || this.#store.allFollow(revision).catch(() => false);
    if (held) await untilAborted(waitUntil(allFollow, ms), lost);
    this.check();
  }

  async #write(changes: object[]): Promise<void> {
    const [id, lease] = [randomUUID(), this.#lease];
    this.check();
    for (const deadline = sinceBoot() + lease.ms; lease.held; await sleep(100)) {
      try {
        const revision = await untilAborted(
          this.#store.write(changes, id, this.#since, this.#written),
          lease.lost,
        );
        if (revision !== undefined) return void (this.#written = revision);
        lease.drop('etcd has another leader.');
      } catch (error) {
        if (sinceBoot() > deadline) lease.drop(`it cannot write. ${messageOf(error)}`);
      }
    }
    throw new GearError(
      'store_failed',
      `The change may not have been stored. ${messageOf(lease.lost.reason)}`,
      'Check etcd. Once a director leads again, see whether it took effect.',
    );
  }
}
