import { readdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { ifExists } from '../../base/files.ts';
import { logFailure } from '../../base/log.ts';
import { quoted } from '../../base/text.ts';
import { Build, type BuildFacts } from './build.ts';
import { readBuildLog, readBuildView, writeBuildLog } from './build-file.ts';
import type { BuildLog, BuildView } from './views.ts';

export const MOST_BUILDS = 50;

/** The output of each app's latest builds and activations, numbered from 1. No failure here reaches a deploy. */
export class Builds {
  readonly #directory: string;
  /** By app and id: those that are running, and those that have ended but are not on disk yet. */
  readonly #unsaved = new Map<string, Map<string, Build>>();

  constructor(directory: string) {
    this.#directory = directory;
  }

  begin(app: string, facts: BuildFacts): Build {
    const id = String(Number(this.#ids(app)[0] ?? 0) + 1);
    const unsaved = this.#unsaved.get(app) ?? new Map<string, Build>();
    const build = new Build(id, facts, async (log) => {
      await this.#dropOld(app);
      if (unsaved.get(id) !== build) return;
      await writeBuildLog(this.#pathOf(app, id), log);
      if (log.outcome !== 'running') unsaved.delete(id);
    });
    // The disk may have room by now.
    for (const earlier of unsaved.values()) if (earlier.ended) void earlier.save();
    this.#unsaved.set(app, unsaved.set(id, build));
    void build.save();
    return build;
  }

  /** Newest first. */
  list(app: string): BuildView[] {
    return this.#ids(app)
      .slice(0, MOST_BUILDS)
      .flatMap((id) => this.#unsaved.get(app)?.get(id)?.view ?? readBuildView(this.#pathOf(app, id)) ?? []);
  }

  read(app: string, id: string): BuildLog {
    const log = this.#ids(app).includes(id)
      ? (this.#unsaved.get(app)?.get(id)?.log ?? readBuildLog(this.#pathOf(app, id)))
      : undefined;
    if (log) return log;
    throw new GearError(
      'not_found',
      `${app} has no build ${quoted(id)}.`,
      `The last ${MOST_BUILDS} are kept. List them with: gear builds -a ${app}`,
    );
  }

  async forget(app: string): Promise<void> {
    const unsaved = this.#unsaved.get(app);
    const builds = [...(unsaved?.values() ?? [])];
    unsaved?.clear();
    this.#unsaved.delete(app);
    await Promise.all(builds.map((build) => build.save()));
    await rm(buildsOf(this.#directory, app), { recursive: true, force: true });
  }

  async close(): Promise<void> {
    const builds = [...this.#unsaved.values()].flatMap((unsaved) => [...unsaved.values()]);
    await Promise.all(builds.map((build) => build.save()));
  }

  async #dropOld(app: string): Promise<void> {
    const unsaved = this.#unsaved.get(app);
    for (const id of this.#ids(app).slice(MOST_BUILDS)) {
      if (unsaved?.get(id)?.ended === false) continue;
      unsaved?.delete(id);
      for (const ending of ['', '.tmp']) await rm(this.#pathOf(app, id) + ending, { force: true });
    }
  }

  /** Newest first. */
  #ids(app: string): string[] {
    const ids = new Set(this.#unsaved.get(app)?.keys());
    try {
      for (const name of ifExists(() => readdirSync(buildsOf(this.#directory, app))) ?? [])
        if (/^\d{1,15}\.log(\.tmp)?$/.test(name)) ids.add(name.replace(/\..*/, ''));
    } catch (error) {
      logFailure(`Listing the build logs of ${app}`)(error);
    }
    return [...ids].sort((a, b) => Number(b) - Number(a));
  }

  #pathOf(app: string, id: string): string {
    return join(buildsOf(this.#directory, app), `${id}.log`);
  }
}

/** One directory in `directory`, whatever a route has passed for a name. */
export function buildsOf(directory: string, app: string): string {
  return join(directory, encodeURIComponent(app).replaceAll('.', '%2E') || '%');
}
