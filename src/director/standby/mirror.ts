import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { buildsOf } from '../../api/history/builds.ts';
import type { Identity } from '../../api/identity.ts';
import { acknowledged } from '../../balancer/balancer.ts';
import { edgeRoute } from '../../balancer/edge-route.ts';
import { GearError } from '../../base/errors.ts';
import { jsonText, readIfExists, writeAtomic, writeJson } from '../../base/files.ts';
import type { HomePaths } from '../../base/home.ts';
import { log, logFailure } from '../../base/log.ts';
import { fileShelf, type Shelf } from '../../base/shelf.ts';
import { parseStored, readStored } from '../../base/stored.ts';
import { Repository } from '../../build/repository.ts';
import type { Front } from '../../front/front.ts';
import { type FleetRecord, RECORD_FORMAT, recordSchema } from '../../gear/record.ts';
import { appDirectories } from '../apps.ts';
import { recordName, recordText } from '../director-seat.ts';
import { MARKER } from '../ledger.ts';
import type { Store } from './store.ts';
import type { Tenure } from './tenure.ts';

const KEY = 'tls/key.pem';
const SHELVED = /^[\w-][\w.-]*\.json$/;
const RECORD = /^apps\/([a-z0-9-]+)-[0-9a-f]{8}\/record\.json$/;
const markerSchema = z.object({ id: z.string() });

/**
 * Keeps a director's home a copy of the store, and its edge in step with that. So a new leader opens its home as any
 * director does, and an edge comes back from a reboot while etcd is down.
 */
export class Mirror {
  readonly #home: HomePaths;
  readonly #store: Store;
  readonly #front: Front;
  readonly #identity: Identity;
  /** The revision of each document that the home has. */
  readonly #copied = new Map<string, string>();

  constructor(home: HomePaths, store: Store, front: Front, identity: Identity) {
    this.#home = home;
    this.#store = store;
    this.#front = front;
    this.#identity = identity;
  }

  /** Whether the home has followed a store before. */
  get begun(): boolean {
    return this.#ownId !== undefined;
  }

  /** False, with nothing changed, while the store has no fleet. With `afresh`, no earlier copy is relied on. */
  async follow(afresh: boolean): Promise<boolean> {
    const listing = await this.#store.list();
    const { versions } = listing;
    for (const name of this.#copied.keys())
      if (afresh || !versions.has(MARKER) || !versions.has(name)) this.#copied.delete(name);
    if (!versions.has(MARKER)) return false;
    const failures: unknown[] = [];
    // One that fails, as on a full disk, keeps no other app's route back.
    const noteFailure = (error: unknown): unknown => failures.push(error);
    const bring = async (name: string): Promise<void> => {
      if (this.#copied.get(name) === versions.get(name)) return;
      await this.#copy(name, await listing.read(name)).then(
        () => this.#copied.set(name, versions.get(name) ?? ''),
        name === MARKER ? undefined : noteFailure,
      );
    };
    // The marker comes first, so that no crash leaves a part of the copy looking like the home's own state.
    await bring(MARKER);
    // Before any app arrives, so that one of a destroyed app's name inherits nothing.
    await this.#dropAppsBesides(versions).catch(noteFailure);
    for (const name of new Set([KEY, ...versions.keys()])) await bring(name);
    if (failures.length > 0) throw failures[0];
    return true;
  }

  /** The leader's. What it reads from the home and the store lacks is brought in. */
  shelf(tenure: Tenure): Shelf {
    const files = fileShelf(this.#home.root);
    const shared = new Set(this.#copied.keys());
    return {
      read: (name, format, schema) => {
        const value = files.read(name, format, schema);
        // A failure ends the tenure, and is told there.
        if (value !== undefined && !shared.has(name))
          tenure.put(name, readFileSync(join(this.#home.root, name), 'utf8')).catch(() => {});
        shared.add(name);
        return value;
      },
      write: async (name, value) => {
        shared.add(name);
        await tenure.put(name, jsonText(value));
        await files.write(name, value).catch(logFailure(`Copying ${name} to the home`));
      },
    };
  }

  /** Makes the store agree with a leader that has just opened its home. The marker comes last, and makes it count. */
  async settle(tenure: Tenure, records: FleetRecord[]): Promise<void> {
    const names = new Set(records.map(recordName));
    const gone = [...this.#copied.keys()].filter((name) => RECORD.test(name) && !names.has(name));
    const missing = records.filter((record) => !this.#copied.has(recordName(record)));
    await Promise.all([
      ...gone.map((name) => tenure.remove(name)),
      ...missing.map((record) => tenure.put(recordName(record), recordText(record))),
    ]);
    if (this.#copied.has(MARKER)) return;
    // Where etcd has lost its data, the id is kept, so that the other directors know the fleet again.
    const marker = { format: 1, id: this.#ownId ?? randomUUID() };
    await writeJson(join(this.#home.root, MARKER), marker);
    await tenure.put(KEY, await this.#identity.ownKey());
    await tenure.put(MARKER, JSON.stringify(marker));
    log("The store was empty, and now has this home's state.");
  }

  get #ownId(): string | undefined {
    return readStored(join(this.#home.root, MARKER), 1, markerSchema)?.id;
  }

  /** A name of any other form is passed over: it is a later release's, or would lead out of the home. */
  async #copy(name: string, text: string): Promise<void> {
    const path = join(this.#home.root, name);
    if (name === KEY) return this.#identity.adopt(text);
    if (name === MARKER) this.#checkOurs(parseStored(`${name} in etcd`, text, 1, markerSchema).id);
    if (RECORD.test(name)) {
      const { record } = parseStored(
        `${name} in etcd`,
        text,
        RECORD_FORMAT,
        z.object({ record: recordSchema }),
      );
      await Promise.all([
        acknowledged(this.#front.balancer.route(edgeRoute(record))),
        this.#front.edges.follow(record).catch(logFailure(`The edges of ${record.app}`)),
      ]);
      // It stays empty until this director leads, and fetches it from the agents.
      if (!existsSync(path)) {
        await mkdir(dirname(path), { recursive: true });
        await new Repository(join(dirname(path), `${record.app}.git`)).create();
      }
    } else if (!SHELVED.test(name)) return;
    if (readIfExists(path)?.toString() !== text) await writeAtomic(path, text);
  }

  #checkOurs(id: string): void {
    const { root, apps, director } = this.#home;
    const used =
      existsSync(director) || existsSync(join(root, 'tokens.json')) || readdirSync(apps).length > 0;
    if (id === this.#ownId || !used) return;
    throw new GearError(
      'invalid_input',
      `${root} has state of its own, and the store already has other state. Neither was changed.`,
      "For a standby, give an empty --home. To bring this home's state in, give every director a --store with a new prefix, and start this one first.",
    );
  }

  async #dropAppsBesides(kept: Map<string, string>): Promise<void> {
    const isKept = (directory: string): boolean => kept.has(`apps/${directory}/record.json`);
    const appOf = (directory: string): string => directory.slice(0, directory.lastIndexOf('-'));
    const directories = appDirectories(this.#home.apps);
    const staying = new Set(directories.filter(isKept).map(appOf));
    for (const directory of directories.filter((each) => !isKept(each))) {
      const app = appOf(directory);
      if (!staying.has(app))
        await Promise.all([acknowledged(this.#front.balancer.remove(app)), this.#front.forget(app)]);
      await rm(buildsOf(this.#home.builds, app), { recursive: true, force: true });
      await rm(join(this.#home.apps, directory), { recursive: true, force: true });
    }
  }
}
