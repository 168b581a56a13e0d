import { basename } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { DrainManner } from '../../balancer/balancer.ts';
import { edgeRoute } from '../../balancer/edge-route.ts';
import type { EdgeSettings } from '../../balancer/kinds.ts';
import { GearError, toGearError } from '../../base/errors.ts';
import type { HomePaths } from '../../base/home.ts';
import { fileShelf, Shelved } from '../../base/shelf.ts';
import { didYouMean, quoted } from '../../base/text.ts';
import { type FleetRecord, isNewer } from '../../gear/record.ts';
import { Edge } from './edge.ts';
import { EDGES_FORMAT, edgesSchema, idOf, type StoredEdge } from './stored.ts';
import type { EdgeView } from './view.ts';

/** How soon a failure is tried again, and a program that was restarted or edited is noticed. */
const LOOK_EVERY_MS = 2000;

/** The HAProxy and Caddy edges of a daemon's apps. */
export class Edges {
  readonly #stored: Shelved<{ edges: StoredEdge[] }>;
  readonly #records = new Map<string, FleetRecord>();
  readonly #edges = new Map<string, Edge>();
  /** The ids of those that are being added. */
  readonly #arriving = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(home: HomePaths) {
    this.#stored = new Shelved(fileShelf(home.root), basename(home.edges), EDGES_FORMAT, edgesSchema);
    this.#lookLater();
  }

  list(app: string): EdgeView[] {
    return this.#of(app).map((stored) => this.#view(stored));
  }

  /** Resolves once the program serves the app. If it cannot, there is no such edge. */
  async add(record: FleetRecord, name: string | undefined, settings: EdgeSettings): Promise<EdgeView> {
    const { app } = record;
    this.#note(record);
    const stored = await this.#stored.change(({ edges }) => {
      const fresh = {
        app,
        fleet: record.id,
        name: this.#nameFor(app, name, settings),
        settings,
        wanted: false,
      };
      this.#arriving.add(idOf(fresh));
      edges.push(fresh);
      return fresh;
    });
    try {
      await this.#edge(stored).apply(edgeRoute(this.#records.get(app) ?? record));
      if (!this.#records.has(app))
        throw new GearError('cancelled', `${app} is being destroyed.`, 'Create it again if you need it.');
      await this.#want([stored], true);
    } catch (error) {
      // A change that fails is undone, so a program that cannot be reached has nothing to take out.
      await this.#takeOut(stored).catch(() => this.#drop(stored));
      throw error;
    } finally {
      this.#arriving.delete(idOf(stored));
      this.#lookLater();
    }
    return this.#view({ ...stored, wanted: true });
  }

  /** The name that a new edge would get. It throws if the app has one of that name, or one just like it. */
  #nameFor(app: string, name: string | undefined, settings: EdgeSettings): string {
    const others = this.#of(app);
    const twin = others.find((other) => other.name === name || isDeepStrictEqual(other.settings, settings));
    if (twin)
      throw new GearError(
        'invalid_input',
        `${app} has that edge already, as ${twin.name}.`,
        `Remove it first: gear edges remove -a ${app} ${twin.name}`,
      );
    let free = name ?? settings.kind;
    for (let count = 2; others.some((other) => other.name === free); count++)
      free = `${settings.kind}-${count}`;
    return free;
  }

  /** With `force`, an edge is forgotten even if the app cannot be taken out of its program. */
  async remove(app: string, name: string, force: boolean): Promise<void> {
    const known = this.#of(app).filter((edge) => !this.#arriving.has(idOf(edge)));
    const stored = known.find((edge) => edge.name === name);
    if (!stored) {
      const guess = didYouMean(
        name,
        known.map((edge) => edge.name),
      );
      throw new GearError(
        'not_found',
        `${app} has no edge ${quoted(name)}.`,
        `${guess}List them with: gear edges -a ${app}`,
      );
    }
    await this.#want([stored], false);
    await this.#takeOut(stored).catch((cause: unknown) => {
      if (force) return this.#drop(stored);
      const { code, message, hint } = toGearError(cause);
      throw new GearError(
        code,
        message,
        `${hint}\nThe daemon goes on trying. To forget the edge as it is, add --force.`,
      );
    });
  }

  /** Called with each new record of an app. Resolves once its edges follow it, or have failed to. */
  async follow(record: FleetRecord): Promise<void> {
    const latest = this.#note(record);
    await Promise.all(this.#following(latest).map((edge) => edge.follow(edgeRoute(latest))));
  }

  /** Resolves once no edge that answers has anything in flight to a gear that is out of rotation. */
  async drain(app: string, gear: string, timeoutMs: number, manner: DrainManner): Promise<void> {
    const record = this.#records.get(app);
    if (!record) return;
    await Promise.all(
      this.#following(record).map((edge) => edge.drain(edgeRoute(record), gear, timeoutMs, manner)),
    );
  }

  /** For an app that is being destroyed. A program that fails now is tried again for as long as it takes. */
  async forget(app: string): Promise<void> {
    this.#records.delete(app);
    const doomed = this.#of(app);
    await this.#want(doomed, false);
    await Promise.allSettled(doomed.map((stored) => this.#takeOut(stored)));
  }

  /** The programs go on serving. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await Promise.all([...this.#edges.values()].map((edge) => edge.idle()));
  }

  #lookLater(): void {
    if (this.#timer || this.#closed || this.#stored.value.edges.length === 0) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      // Each edge logs its own failures.
      for (const stored of this.#stored.value.edges) this.#look(stored).catch(() => {});
      this.#lookLater();
    }, LOOK_EVERY_MS).unref();
  }

  async #look(stored: StoredEdge): Promise<void> {
    const [edge, record] = [this.#edge(stored), this.#records.get(stored.app)];
    if (edge.busy || this.#arriving.has(idOf(stored))) return;
    if (!stored.wanted || (record && record.id !== stored.fleet)) await this.#takeOut(stored);
    else if (record) await edge.apply(edgeRoute(record));
  }

  #note(record: FleetRecord): FleetRecord {
    const known = this.#records.get(record.app);
    if (known?.id === record.id && isNewer(known.stamp, record.stamp)) return known;
    this.#records.set(record.app, record);
    return record;
  }

  #following({ app, id }: FleetRecord): Edge[] {
    if (this.#closed) return [];
    return this.#of(app)
      .filter((stored) => stored.fleet === id && (stored.wanted || this.#arriving.has(idOf(stored))))
      .map((stored) => this.#edge(stored));
  }

  #view(stored: StoredEdge): EdgeView {
    const { name, settings, wanted } = stored;
    const { error, inStep } = this.#edge(stored);
    const leaving = !wanted && !this.#arriving.has(idOf(stored));
    const state = leaving ? 'removing' : error ? 'failing' : inStep ? 'ok' : 'pending';
    return { name, state, error: error?.toJSON() ?? null, settings };
  }

  #of(app: string): StoredEdge[] {
    return this.#stored.value.edges.filter((edge) => edge.app === app);
  }

  #edge(stored: StoredEdge): Edge {
    const edge = this.#edges.get(idOf(stored)) ?? new Edge(stored);
    this.#edges.set(idOf(stored), edge);
    return edge;
  }

  #want(some: StoredEdge[], wanted: boolean): Promise<void> {
    const ids = some.map(idOf);
    return this.#stored.change(({ edges }) => {
      for (const edge of edges) if (ids.includes(idOf(edge))) edge.wanted = wanted;
    });
  }

  async #takeOut(stored: StoredEdge): Promise<void> {
    this.#arriving.delete(idOf(stored));
    await this.#edge(stored).remove();
    await this.#drop(stored);
  }

  async #drop(stored: StoredEdge): Promise<void> {
    await this.#stored.change((draft) => {
      draft.edges = draft.edges.filter((edge) => idOf(edge) !== idOf(stored));
    });
    this.#edges.delete(idOf(stored));
  }
}
