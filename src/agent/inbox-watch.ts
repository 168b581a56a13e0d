import { mkdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { type FSWatcher, watch } from 'chokidar';
import { logFailure } from '../base/log.ts';
import { Queue } from '../base/queue.ts';
import { hasTenants } from '../base/tenancy.ts';

const AFTER_AN_EVENT_MS = 50;
// For what no event tells of: a directory that was made anew, or one on a network file system.
const REGARDLESS_MS = 5000;

/**
 * Calls `look` whenever a directory may have changed, one call at a time. Events only prompt a look, so a file that
 * came while no agent ran is found the same way. `look` returns in how many milliseconds it wants to look again.
 */
export class DirectoryWatch {
  readonly #directory: string;
  readonly #look: () => Promise<number | undefined>;
  readonly #looks = new Queue();
  #watching: { watcher: FSWatcher; identity: string } | undefined;
  #next: { timer: NodeJS.Timeout; at: number } | undefined;
  #closed = false;

  constructor(directory: string, look: () => Promise<number | undefined>) {
    this.#directory = directory;
    this.#look = look;
  }

  open(): void {
    this.#provide();
    this.#lookIn(0);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#next?.timer);
    await this.#looks.idle();
    await this.#watching?.watcher.close();
  }

  #provide(): void {
    // Isolated apps can pass through the home.
    if (hasTenants()) mkdirSync(dirname(this.#directory), { recursive: true, mode: 0o700 });
    mkdirSync(this.#directory, { recursive: true });
  }

  #lookIn(ms: number): void {
    const at = performance.now() + ms;
    if (this.#closed || (this.#next && this.#next.at <= at)) return;
    clearTimeout(this.#next?.timer);
    const timer = setTimeout(() => {
      this.#next = undefined;
      void this.#looks
        .run(() => this.#watch().then(this.#look))
        .catch(logFailure(`Reading ${this.#directory}`))
        .then((again) => this.#lookIn(again ?? REGARDLESS_MS));
    }, ms);
    this.#next = { timer, at };
  }

  async #watch(): Promise<void> {
    this.#provide();
    const { ino, birthtimeMs } = statSync(this.#directory);
    const identity = `${ino} ${birthtimeMs}`;
    if (this.#watching?.identity === identity) return;
    await this.#watching?.watcher.close();
    const watcher = watch(this.#directory, {
      depth: 0,
      followSymlinks: false,
      ignoreInitial: true,
      ignorePermissionErrors: true,
    })
      .on('all', () => this.#lookIn(AFTER_AN_EVENT_MS))
      .on('ready', () => this.#lookIn(0))
      .on('error', logFailure(`Watching ${this.#directory}`));
    this.#watching = { watcher, identity };
  }
}
