import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { mkdir, symlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { GearError } from '../base/errors.ts';
import { writeJson } from '../base/files.ts';
import { logFailure } from '../base/log.ts';
import { Queue } from '../base/queue.ts';
import { readStored } from '../base/stored.ts';
import { type GearPaths, gearPaths, stateFile } from './paths.ts';
import type { Settings } from './settings.ts';
import { type GearState, STATE_FORMAT, stateSchema } from './state.ts';

const SAVE_AGAIN_MS = 1000;

/** Edits a private copy of the latest state. If it throws, nothing changes. */
export type Change<T = void> = (draft: GearState) => T;

/** A gear's home and its stored state, which is the system of record. */
export class Gear extends EventEmitter<{ change: [] }> {
  readonly paths: GearPaths;
  readonly #writes = new Queue();
  #state: GearState;
  #unsaved = false;
  #nextSave: NodeJS.Timeout | undefined;

  constructor(home: string) {
    super();
    this.setMaxListeners(0);
    const state = readStored(stateFile(home), STATE_FORMAT, stateSchema);
    if (!state)
      throw new GearError('state_unreadable', `${stateFile(home)} is missing.`, 'Restore it from a backup.');
    this.#state = state;
    this.paths = gearPaths(home, state.app);
  }

  get state(): GearState {
    return this.#state;
  }

  /** Applies a change once it is safely on disk, and not at all if it cannot be written. */
  update<T>(change: Change<T>): Promise<T> {
    return this.#apply(change, (error) => {
      throw error;
    });
  }

  /**
   * Applies a change even if it cannot be written: a full disk must not keep a crashed app from coming
   * back, or a failed activation from being undone. It is saved as soon as there is room.
   */
  force<T>(change: Change<T>): Promise<T> {
    return this.#apply(change, (error) => {
      if (!this.#unsaved) logFailure(`Saving the state of ${this.#state.app}`)(error);
      this.#unsaved = true;
      clearTimeout(this.#nextSave);
      this.#nextSave = setTimeout(() => void this.force(() => {}), SAVE_AGAIN_MS).unref();
    });
  }

  async until(condition: (state: GearState) => boolean, signal?: AbortSignal): Promise<void> {
    while (!condition(this.#state)) await once(this, 'change', { signal });
  }

  /** Resolves at the next change, or after `timeoutMs` if that is given. */
  nextChange(timeoutMs: number | undefined, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const end = (): void => {
        clearTimeout(timer);
        this.off('change', end);
        signal.removeEventListener('abort', end);
        if (signal.aborted) reject(signal.reason);
        else resolve();
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(end, timeoutMs);
      this.on('change', end);
      signal.addEventListener('abort', end);
    });
  }

  /** For a gear that is being let go of. Resolves when no write is under way, and none will begin by itself. */
  async saved(): Promise<void> {
    if (this.#unsaved) await this.force(() => {});
    await this.#writes.idle();
    clearTimeout(this.#nextSave);
  }

  #apply<T>(change: Change<T>, onWriteError: (error: unknown) => void): Promise<T> {
    return this.#writes.run(async () => {
      const draft = structuredClone(this.#state);
      const result = change(draft);
      if (!this.#unsaved && JSON.stringify(draft) === JSON.stringify(this.#state)) return result;
      await writeJson(this.paths.state, draft).then(() => {
        this.#unsaved = false;
      }, onWriteError);
      this.#state = draft;
      this.emit('change');
      return result;
    });
  }
}

export function newId(): string {
  return randomBytes(4).toString('hex');
}

export function newGearState(app: string, settings: Settings): GearState {
  return {
    format: 1,
    id: newId(),
    app,
    created_at: new Date().toISOString(),
    sequence: 0,
    settings,
    env: {},
    active: null,
    stopped: false,
    activation: null,
    notice: null,
    secret_token: randomBytes(64).toString('hex'),
    inbox: [],
    deployments: [],
    instances: [],
  };
}

export async function layOutGear(paths: GearPaths, state: GearState): Promise<void> {
  for (const path of [
    paths.data,
    paths.logs,
    paths.deployments,
    paths.tmp,
    paths.run,
    paths.trash,
    paths.incoming,
    dirname(paths.git),
  ]) {
    await mkdir(path, { recursive: true });
  }
  // OpenShift v2 had all of these in app-root/runtime/ too.
  await symlink('.', join(paths.appRoot, 'runtime'));
  for (const name of ['repo', 'dependencies', 'build-dependencies'])
    await symlink(`current/${name}`, join(paths.appRoot, name));
  // Node looks upwards for a package.json. One above the agent's home must not decide how an app's files load.
  await writeJson(join(paths.home, 'package.json'), {});
  await writeJson(paths.state, state);
}
