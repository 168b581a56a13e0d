import { isDeepStrictEqual } from 'node:util';
import { PROBE_EVERY_MS, type Rotation, type Soundings, type Target } from '../protocol/router.ts';
import { isLater, probe } from './probe.ts';
import type { Traffic } from './traffic.ts';

// One late answer may only mean a busy host. After this many, requests that wait on it are given up.
const SILENCES_UNTIL_LOST = 3;

interface Member {
  target: Target;
  state: Soundings[string] | undefined;
  silences: number;
  probing: Promise<void> | undefined;
}

/** The gears behind an edge. It asks them how they are by itself, so it needs no director to keep serving. */
export class Pool {
  readonly key: string;
  readonly #traffic: Traffic;
  readonly #onChange: () => void;
  readonly #timer = setInterval(() => this.#probeAll(), PROBE_EVERY_MS).unref();
  #members = new Map<string, Member>();
  #rotation: Rotation = { stamp: [0, 0], out: [] };
  /** The gears in rotation: those that serve, those whose routers would hold a request, and the rest. */
  #ranks: Target[][] | undefined;
  #turn = 0;
  #announcing = false;

  constructor(key: string, traffic: Traffic, onChange: () => void) {
    this.key = key;
    this.#traffic = traffic;
    this.#onChange = onChange;
  }

  get rotation(): Rotation {
    return this.#rotation;
  }

  /** Of the gears that have been probed. */
  get soundings(): Soundings {
    return Object.fromEntries([...this.#members].flatMap(([id, { state }]) => (state ? [[id, state]] : [])));
  }

  /** Takes another router's word until the gears have answered. */
  assume(soundings: Soundings): void {
    for (const [id, member] of this.#members) member.state ??= soundings[id];
    this.#ranks = undefined;
  }

  update(targets: Target[], rotation: Rotation): void {
    const memberFor = (target: Target): Member => {
      const known = this.#members.get(target.id);
      if (known && isDeepStrictEqual(known.target, target)) return known;
      const member = { target, state: undefined, silences: 0, probing: undefined };
      void this.#probe(member);
      return member;
    };
    this.#rotate(isLater(this.#rotation.stamp, rotation.stamp) ? this.#rotation : rotation, targets);
    this.#members = new Map(targets.map((target) => [target.id, memberFor(target)]));
  }

  /** The less busy of the next two gears in turn. */
  pick(except: string[]): Target | undefined {
    for (const rank of this.#ranked()) {
      const targets = except.length === 0 ? rank : rank.filter(({ id }) => !except.includes(id));
      const [one, next] = [targets[this.#turn % targets.length], targets[(this.#turn + 1) % targets.length]];
      if (!one || !next) continue;
      this.#turn++;
      return this.#traffic.count(next.id) < this.#traffic.count(one.id) ? next : one;
    }
    return undefined;
  }

  servesBesides(except: string[]): boolean {
    return this.#ranked()[0]?.some(({ id }) => !except.includes(id)) ?? false;
  }

  /** A gear that took no connection is passed over until it answers a probe. */
  refusedBy({ id }: Target): void {
    const member = this.#members.get(id);
    if (!member || member.state === 'unreachable') return;
    member.state = 'unreachable';
    this.#ranks = undefined;
  }

  async sound(fresh: string[]): Promise<Soundings> {
    const asked = fresh.flatMap((id) => this.#members.get(id) ?? []);
    await Promise.all(
      asked.map(async (member) => {
        await member.probing;
        await this.#probe(member);
      }),
    );
    return Object.fromEntries([...this.#members].map(([id, { state }]) => [id, state ?? 'unreachable']));
  }

  close(): void {
    clearInterval(this.#timer);
    this.#members.clear();
  }

  #probeAll(): void {
    for (const member of this.#members.values()) void this.#probe(member);
  }

  #probe(member: Member): Promise<void> {
    member.probing ??= probe(member.target, this.key, this.#rotation.stamp).then((answer) => {
      member.probing = undefined;
      if (this.#members.get(member.target.id) !== member) return;
      const [state, rotation] = [member.state, this.#rotation];
      member.silences =
        answer === 'silent' || (answer === 'refused' && member.silences > 0) ? member.silences + 1 : 0;
      if (typeof answer === 'string') member.state = 'unreachable';
      else {
        member.state = answer.serving ? 'serving' : 'idle';
        if (isLater(answer.rotation.stamp, rotation.stamp))
          this.#rotate(
            answer.rotation,
            [...this.#members.values()].map(({ target }) => target),
          );
      }
      if (member.state !== state || this.#rotation !== rotation) this.#changed();
      if (member.silences >= SILENCES_UNTIL_LOST) this.#traffic.giveUp(member.target.id);
    });
    return member.probing;
  }

  #rotate(rotation: Rotation, targets: Target[]): void {
    this.#rotation = rotation;
    this.#ranks = undefined;
    const out = new Set(rotation.out);
    for (const { id } of targets) if (!out.has(id)) this.#traffic.cancelDrains(id);
  }

  /** A thousand gears may change at once, so what takes time for each of them is put off. */
  #changed(): void {
    this.#ranks = undefined;
    if (this.#announcing) return;
    this.#announcing = true;
    setImmediate(() => {
      this.#announcing = false;
      this.#onChange();
    });
  }

  #ranked(): Target[][] {
    if (this.#ranks) return this.#ranks;
    const out = new Set(this.#rotation.out);
    const members = [...this.#members.values()].filter(({ target }) => !out.has(target.id));
    this.#ranks = (['serving', 'idle', 'unreachable'] as const).map((wanted) =>
      members.filter(({ state = 'idle' }) => state === wanted).map(({ target }) => target),
    );
    return this.#ranks;
  }
}
