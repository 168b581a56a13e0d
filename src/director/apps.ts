import { readdirSync, rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { appExists, byName, noSuchApp } from '../api/lookup.ts';
import { GearError, hasCode, messageOf } from '../base/errors.ts';
import { log } from '../base/log.ts';
import { Conductor } from '../conduct/conductor.ts';
import type { FleetRecord } from '../gear/record.ts';
import { checkAppName, checkDomains, type Settings } from '../gear/settings.ts';
import { tally } from '../rollout/placement.ts';
import { DirectorSeat, type Office, readRecord, recordName } from './director-seat.ts';

export interface Seated {
  seat: DirectorSeat;
  conductor: Conductor;
  /** Resolves once its directory is there. */
  ready: Promise<void>;
}

/** A director's apps, by id. */
export class Apps {
  readonly #directory: string;
  readonly #office: Office;
  readonly #apps = new Map<string, Seated>();

  constructor(directory: string, office: Office, destroyed: readonly string[]) {
    this.#directory = directory;
    this.#office = office;
    for (const name of appDirectories(directory)) {
      const path = join(directory, name);
      try {
        const record = readRecord(path);
        if (!record || destroyed.includes(record.id)) rmSync(path, { recursive: true, force: true });
        else this.#seat(record, async (seat) => seat.repository().repository.removeStaleLocks());
      } catch (error) {
        if (!hasCode(error, 'state_unreadable')) throw error;
        log(`${messageOf(error)} The app is learnt again from its agents.`);
      }
    }
  }

  get all(): Seated[] {
    return [...this.#apps.values()];
  }

  get conductors(): Conductor[] {
    return this.all.map(({ conductor }) => conductor).sort(byName);
  }

  get records(): FleetRecord[] {
    return this.all.map(({ seat }) => seat.record);
  }

  get gearsByAgent(): Map<string, number> {
    return tally(this.records.flatMap(({ gears }) => gears));
  }

  withId(id: string): Seated | undefined {
    return this.#apps.get(id);
  }

  named(name: string): Seated {
    const app = this.all.find(({ conductor }) => conductor.name === name);
    if (app) return app;
    throw noSuchApp(name, this.conductors);
  }

  /** Its name and its domains are claimed at once, before anything is awaited. */
  async add(record: FleetRecord): Promise<Seated> {
    checkAppName(record.app);
    if (this.records.some(({ app }) => app === record.app)) throw appExists(record.app);
    this.checkDomains(record.app, record.settings);
    const app = this.#seat(record, (seat) => seat.layOut());
    await app.ready.catch(async (error: unknown) => {
      await this.remove(app);
      throw error;
    });
    return app;
  }

  /** `meanwhile` ends the work on its hosts, for which its conductor may be waiting. */
  async remove({ seat, conductor }: Seated, meanwhile?: () => Promise<unknown>): Promise<void> {
    const { id, app } = seat.record;
    const closed = conductor.close(
      new GearError('cancelled', `${app} is being destroyed.`, 'Create it again if you need it.'),
    );
    await seat.close();
    await this.#office.ledger.remove(recordName(seat.record));
    await Promise.all([this.#office.front.balancer.remove(app), this.#office.front.forget(app)]);
    await Promise.all([closed, meanwhile?.()]);
    await rm(seat.directory, { recursive: true, force: true });
    this.#apps.delete(id);
  }

  checkDomains(name: string, settings: Settings): void {
    checkDomains(name, settings, new Map(this.records.map((record) => [record.app, record.settings])));
  }

  #seat(record: FleetRecord, prepare: (seat: DirectorSeat) => Promise<void>): Seated {
    const seat = new DirectorSeat(join(this.#directory, `${record.app}-${record.id}`), record, this.#office);
    const app = { seat, conductor: new Conductor(seat), ready: prepare(seat) };
    app.ready.catch(() => {});
    this.#apps.set(record.id, app);
    return app;
  }
}

export function appDirectories(directory: string): string[] {
  return readdirSync(directory).filter((entry) => /^[a-z0-9-]+-[0-9a-f]{8}$/.test(entry));
}

/** Those that can be read. */
export function storedRecords(directory: string): FleetRecord[] {
  return appDirectories(directory).flatMap((name) => {
    try {
      return readRecord(join(directory, name)) ?? [];
    } catch (error) {
      if (hasCode(error, 'state_unreadable')) return [];
      throw error;
    }
  });
}
