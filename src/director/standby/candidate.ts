import { hostname } from 'node:os';
import { openService, type RunningDaemon, type Served } from '../../api/daemon.ts';
import { Doors } from '../../api/doors.ts';
import { formatAddress, isWildcard } from '../../base/address.ts';
import { hasCode, messageOf, toGearError } from '../../base/errors.ts';
import type { HomePaths } from '../../base/home.ts';
import { log, logFailure } from '../../base/log.ts';
import { sleep, untilAborted } from '../../base/time.ts';
import { Front } from '../../front/front.ts';
import { stopHelper } from '../../protocol/helper.ts';
import { staysOnHost } from '../../protocol/trust.ts';
import { storedRecords } from '../apps.ts';
import { Director, type DirectorOptions, startEdge } from '../director.ts';
import { Etcd, type StoreOptions } from './etcd.ts';
import { Lease } from './lease.ts';
import { Mirror } from './mirror.ts';
import { standbyApi } from './standby-api.ts';
import { type Standing, Store } from './store.ts';
import { Tenure } from './tenure.ts';

const LOOK_EVERY_MS = 1000;
/** The agents of a leader that has gone silent take 14 s to give it up. */
const GRACE_MS = 20_000;

type Options = DirectorOptions & { store: StoreOptions };

/** A director with a store: a standby that follows it, and the leader for as long as it holds the leader's key. */
export class Candidate {
  readonly #home: HomePaths;
  readonly #options: Options;
  readonly #doors: Doors;
  readonly #front: Front;
  readonly #etcd: Etcd;
  readonly #store: Store;
  readonly #mirror: Mirror;
  readonly #shutDown: () => void;
  readonly #stopping = new AbortController();
  #news = new AbortController();
  #lease: Lease | undefined;
  #leading: Served<Director> | undefined;
  #leaderUrl: string | undefined;
  /** The write that the home and the edge follow, and the lease under which the leader was told so. */
  #followed: { id: string; lease?: Lease } | undefined;
  #said = '';

  static async start(home: HomePaths, options: Options, shutDown: () => void): Promise<RunningDaemon> {
    const doors = await Doors.open(home, options);
    const candidate = new Candidate(home, options, doors, shutDown);
    await candidate.#begin();
    const standby = standbyApi(() => candidate.#leaderUrl, doors.identity, shutDown);
    doors.answerWith(() => (candidate.#lease?.held && candidate.#leading) || standby);
    const running = candidate.#run();
    return {
      home: home.root,
      ...(await doors.whereabouts()),
      role: candidate.#leading ? 'leader' : 'standby',
      http: candidate.#front.balancer.address,
      close: () =>
        doors.close(() => {
          candidate.#stopping.abort();
          return running;
        }),
    };
  }

  private constructor(home: HomePaths, options: Options, doors: Doors, shutDown: () => void) {
    this.#home = home;
    this.#options = options;
    this.#doors = doors;
    this.#shutDown = shutDown;
    this.#etcd = new Etcd(options.store);
    this.#store = new Store(this.#etcd, options.store.prefix);
    this.#front = new Front(home, options);
    this.#mirror = new Mirror(home, this.#store, this.#front, doors.identity);
  }

  /** A home that is new to the store shows nobody a key until it has the fleet's. Any other does without etcd. */
  async #begin(): Promise<void> {
    const records = storedRecords(this.#home.apps);
    await startEdge(this.#home, this.#front, records);
    try {
      await this.#standBy();
      while (!this.#mirror.begun) await sleep(200).then(() => this.#standBy());
    } catch (error) {
      if (this.#mirror.begun && hasCode(error, 'store_failed', 'not_leader')) {
        // A Caddy that has started again has no routes, and the home's copy is the best that there is.
        for (const record of storedRecords(this.#home.apps))
          this.#front.edges.follow(record).catch(logFailure(`The edges of ${record.app}`));
        return this.#complain(error);
      }
      await Promise.all([this.#lease?.revoke(), this.#front.release()]);
      if (records.length === 0) await stopHelper(this.#home, 'router');
      throw error;
    }
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    void this.#store.watch(signal, () => this.#news.abort());
    while (!signal.aborted) {
      this.#news = new AbortController();
      const waking = this.#news;
      const wake = (): void => waking.abort();
      signal.addEventListener('abort', wake);
      try {
        if (this.#leading) await this.#leadToTheEnd(this.#leading);
        else await this.#standBy();
        if (!this.#leading) await sleep(LOOK_EVERY_MS, waking.signal).catch(() => {});
      } catch (error) {
        this.#complain(error);
        // Long enough for another director to be elected, if this one could not take office.
        await sleep(LOOK_EVERY_MS, signal).catch(() => {});
      }
      signal.removeEventListener('abort', wake);
    }
    await this.#leading?.close();
    await Promise.all([this.#lease?.revoke(), this.#front.release()]);
  }

  /** One round of following the store. It takes office if that is free. */
  async #standBy(): Promise<void> {
    let standing = await this.#store.look();
    this.#leaderUrl = standing.leader?.url;
    const { written } = standing;
    if (this.#followed?.id !== written.id) {
      await this.#mirror.follow(this.#followed === undefined);
      this.#followed = { id: written.id };
    }
    if (!this.#lease?.held) {
      await this.#lease?.revoke();
      this.#lease = await Lease.take(this.#etcd, this.#options.store.leaseSeconds);
    }
    const lease = this.#lease;
    if (!standing.leader && !this.#stopping.signal.aborted) {
      await this.#store.campaign(this.#url, lease.id);
      standing = await this.#store.look();
    }
    const { leader } = standing;
    if (leader?.lease === lease.id) return this.#takeOffice(lease, leader.since, standing);
    this.#leaderUrl = leader?.url;
    if (this.#followed.lease !== lease) await this.#store.acknowledge(lease.id, written.revision);
    this.#followed.lease = lease;
    if (leader) this.#say(`Standing by. The leader is ${leader.url}`);
  }

  async #takeOffice(lease: Lease, since: string, { written }: Standing): Promise<void> {
    const [home, mirror] = [this.#home, this.#mirror];
    const tenure = new Tenure(this.#store, lease, since, written.revision);
    [this.#followed, this.#leaderUrl] = [undefined, undefined];
    let served: Served<Director> | undefined;
    try {
      // What is there without a marker is left from a first start that was cut short.
      if (!(await mirror.follow(true))) await tenure.remove();
      served = await openService(
        home,
        this.#doors,
        mirror.shelf(tenure),
        this.#options,
        async (_, facilities) => new Director(home, this.#front, facilities, tenure),
        this.#shutDown,
      );
      await mirror.settle(tenure, served.service.records);
      served.service.begin(GRACE_MS);
      this.#leading = served;
      this.#say('This director is now the leader.');
    } catch (error) {
      await served?.close();
      await lease.revoke();
      throw error;
    }
  }

  /** It hands over only once its own work has ended, and its last write with it. */
  async #leadToTheEnd(served: Served<Director>): Promise<void> {
    const lease = this.#lease;
    if (!lease) return;
    const ended = AbortSignal.any([lease.lost, this.#stopping.signal]);
    while (!ended.aborted) {
      const standing = await untilAborted(this.#store.look(), ended).catch(() => undefined);
      if (standing && standing.leader?.lease !== lease.id) lease.drop('its key in etcd is gone.');
      await sleep(LOOK_EVERY_MS, ended).catch(() => {});
    }
    if (lease.lost.aborted) this.#say(messageOf(lease.lost.reason));
    this.#leading = undefined;
    await served.close().catch(logFailure('Stepping down'));
    await lease.revoke();
  }

  get #url(): string {
    const { host, port } = this.#doors.listen;
    const told = this.#options.advertise ?? (isWildcard(host) ? hostname() : host);
    return `${staysOnHost(host) ? 'http' : 'https'}://${formatAddress({ host: told, port })}`;
  }

  #complain(cause: unknown): void {
    const { message, hint } = toGearError(cause);
    this.#leaderUrl = undefined;
    this.#say(`${message} ${hint} The edge keeps serving.`);
  }

  #say(text: string): void {
    if (text !== this.#said) log(text);
    this.#said = text;
  }
}
