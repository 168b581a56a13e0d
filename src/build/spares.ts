import { existsSync, renameSync } from '../base/guarded-fs.ts';
import { discard, fileSystemNow } from '../content/disk.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import type { FileStore, Sharing } from '../content/store.ts';
import type { GearPaths } from '../gear/paths.ts';

/** Dependency trees that are laid out before anyone waits for them: one of links, and one of copies. */
export class Spares {
  readonly #paths: GearPaths;
  readonly #store: FileStore;
  /** By when each was written. All are of the install `#key`. */
  readonly #writtenBy = new Map<Sharing, number>();
  #key: string | undefined;

  constructor(paths: GearPaths, store: FileStore) {
    this.#paths = paths;
    this.#store = store;
  }

  /** An activation may have used one up. */
  has(key: string, sharing: Sharing): boolean {
    return key === this.#key && this.#writtenBy.has(sharing) && existsSync(this.#paths.spare(sharing));
  }

  /** Makes sure of a spare, and returns by when it was written. Undefined if the store has lost a file. */
  async provide(
    key: string,
    tree: DirectoryEntry,
    sharing: Sharing,
    signal: AbortSignal,
  ): Promise<number | undefined> {
    if (key !== this.#key) this.clear();
    this.#key = key;
    if (!this.has(key, sharing)) {
      const unfinished = this.#begin(sharing);
      if (!(await this.#store.checkOut(tree, unfinished, sharing, signal))) return undefined;
      this.#finish(sharing);
    }
    return this.#writtenBy.get(sharing);
  }

  /** The spare of links has been given copies for all but `stillLinked`, and so becomes the spare of copies. */
  async convert(stillLinked: DirectoryEntry, signal: AbortSignal): Promise<void> {
    const unfinished = this.#begin('copied');
    renameSync(this.#paths.spare('linked'), unfinished);
    await this.#store.unshare(stillLinked, unfinished, signal);
    this.#finish('copied');
  }

  /** For one that is used, or is no longer wanted. What is left of it stays until `drop`. */
  spend(sharing: Sharing): void {
    this.#writtenBy.delete(sharing);
  }

  drop(sharing: Sharing): void {
    this.spend(sharing);
    discard(this.#paths.spare(sharing), this.#paths.trash);
  }

  clear(): void {
    this.#writtenBy.clear();
    discard(this.#paths.spares, this.#paths.trash);
  }

  #begin(sharing: Sharing): string {
    const unfinished = this.#paths.spare('unfinished');
    this.drop(sharing);
    discard(unfinished, this.#paths.trash);
    return unfinished;
  }

  #finish(sharing: Sharing): void {
    this.#writtenBy.set(sharing, fileSystemNow(this.#paths.clock));
    renameSync(this.#paths.spare('unfinished'), this.#paths.spare(sharing));
  }
}
