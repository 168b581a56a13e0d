import { z } from 'zod';
import { GearError, messageOf } from '../../base/errors.ts';
import { sinceBoot, sleep } from '../../base/time.ts';
import type { Etcd } from './etcd.ts';

// etcd counts from when a renewal arrives, and we from when it was sent. The rest allows for clocks that differ in pace.
const TRUSTED_SHARE = 0.8;

const grantSchema = z.object({ ID: z.string() });
const renewalSchema = z.object({ result: z.object({ TTL: z.coerce.number().default(0) }) });

/** A lease of etcd's, kept alive. It counts as lost here before etcd can have let it pass. */
export class Lease {
  readonly id: string;
  readonly ms: number;
  readonly #etcd: Etcd;
  readonly #losing = new AbortController();
  #until = 0;
  #timer: NodeJS.Timeout | undefined;
  #trouble = '';

  static async take(etcd: Etcd, seconds: number): Promise<Lease> {
    const asked = sinceBoot();
    const { ID } = await etcd.call('lease/grant', { TTL: seconds }, grantSchema);
    return new Lease(etcd, ID, seconds * 1000, asked);
  }

  private constructor(etcd: Etcd, id: string, ms: number, asked: number) {
    this.#etcd = etcd;
    this.id = id;
    this.ms = ms;
    this.#extend(asked);
    void this.#keepAlive();
  }

  /** Its reason says why. */
  get lost(): AbortSignal {
    return this.#losing.signal;
  }

  /** It reads the clock, because a process that was frozen runs other work before its timers. */
  get held(): boolean {
    if (sinceBoot() >= this.#until) this.#expire();
    return !this.lost.aborted;
  }

  drop(why: string): void {
    clearTimeout(this.#timer);
    this.#losing.abort(
      new GearError(
        'not_leader',
        `This director no longer leads: ${why}`,
        'Give the command to the new leader.',
      ),
    );
  }

  /** Frees its keys at once. Where etcd cannot be told, they pass by themselves. */
  async revoke(): Promise<void> {
    this.drop('it has stepped down.');
    await this.#etcd.call('lease/revoke', { ID: this.id }, z.unknown(), 1000).catch(() => {});
  }

  async #keepAlive(): Promise<void> {
    for (let pause = this.ms / 5; ; ) {
      await sleep(pause, this.lost).catch(() => {});
      if (!this.held) return;
      const asked = sinceBoot();
      try {
        const { result } = await this.#etcd.call(
          'lease/keepalive',
          { ID: this.id },
          renewalSchema,
          this.ms / 4,
        );
        if (result.TTL <= 0) this.drop('etcd has ended its lease.');
        else if (this.held) this.#extend(asked);
        [pause, this.#trouble] = [this.ms / 5, ''];
      } catch (error) {
        [pause, this.#trouble] = [200, ` ${messageOf(error)}`];
      }
    }
  }

  #extend(asked: number): void {
    this.#until = asked + TRUSTED_SHARE * this.ms;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#expire(), this.#until - sinceBoot());
  }

  #expire(): void {
    if (!this.lost.aborted) this.drop(`its lease was not renewed in time.${this.#trouble}`);
  }
}
