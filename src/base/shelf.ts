import { join } from 'node:path';
import type { z } from 'zod';
import { writeJson } from './files.ts';
import { Queue } from './queue.ts';
import { readStored } from './stored.ts';

/** Where a daemon keeps its small documents, each named like `tokens.json`. Standby directors share theirs. */
export interface Shelf {
  read<T>(name: string, format: number, schema: z.ZodType<T>): T | undefined;
  /** One writer at a time for each name. */
  write(name: string, value: { format: number }): Promise<void>;
}

export function fileShelf(directory: string): Shelf {
  return {
    read: (name, format, schema) => readStored(join(directory, name), format, schema),
    write: (name, value) => writeJson(join(directory, name), value),
  };
}

/** One document of a shelf. Its schema has a default for every field. */
export class Shelved<T extends object> {
  readonly #save: (value: T) => Promise<void>;
  readonly #writes = new Queue();
  #value: T;

  constructor(shelf: Shelf, name: string, format: number, schema: z.ZodType<T>) {
    this.#value = shelf.read(name, format, schema) ?? schema.parse({});
    this.#save = (value) => shelf.write(name, { format, ...value });
  }

  get value(): Readonly<T> {
    return this.#value;
  }

  /** Edits a copy, which takes effect once it is stored. If `edit` throws or changes nothing, nothing is written. */
  change<Result>(edit: (draft: T) => Result): Promise<Result> {
    return this.#writes.run(async () => {
      const draft = structuredClone(this.#value);
      const result = edit(draft);
      if (JSON.stringify(draft) !== JSON.stringify(this.#value)) await this.#save(draft);
      this.#value = draft;
      return result;
    });
  }
}
