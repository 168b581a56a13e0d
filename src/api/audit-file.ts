import {
  closeSync,
  createReadStream,
  fstatSync,
  openSync,
  readSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { messageOf } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { log } from '../base/log.ts';
import { Lines } from '../base/progress.ts';

const MOST_BYTES = 8 << 20;
const MOST_WAITING_LINES = 1000;
const SYNC_AFTER_MS = 1000;

/** Lines that are only added to. A full file is renamed to `<path>.1`, in place of the one before. */
export class AuditFile {
  readonly #path: string;
  readonly #mostBytes: number;
  /** Those that could not be written yet. */
  #waiting: string[] = [];
  #syncDue = false;

  constructor(path: string, mostBytes = MOST_BYTES) {
    this.#path = path;
    this.#mostBytes = mostBytes;
  }

  /** It never throws, and waits for no disk. Once it returns, the line outlives this process. */
  append(line: string): void {
    this.#waiting = [...this.#waiting.slice(1 - MOST_WAITING_LINES), line];
    try {
      this.#write(`${this.#waiting.join('\n')}\n`);
      this.#waiting = [];
      if (!this.#syncDue) setTimeout(() => void this.#flush(), SYNC_AFTER_MS).unref();
      this.#syncDue = true;
    } catch (error) {
      log(`The audit trail cannot be written just now (${messageOf(error)}): ${line}`);
    }
  }

  /** Oldest first. A line that a full disk cut short comes again whole. */
  async *lines(): AsyncGenerator<string[]> {
    // Both are opened at once, so that neither is renamed in between.
    const files = [`${this.#path}.1`, this.#path].flatMap((path) => {
      const fd = ifExists(() => openSync(path, 'r'));
      return fd === undefined ? [] : [createReadStream(path, { fd, encoding: 'utf8' })];
    });
    const waiting = this.#waiting;
    try {
      for (const file of files) {
        const lines = new Lines(1 << 20);
        for await (const piece of file as AsyncIterable<string>) yield lines.add(piece);
        yield lines.rest();
      }
      yield waiting;
    } finally {
      for (const file of files) file.destroy();
    }
  }

  #write(text: string): void {
    const size = statSync(this.#path, { throwIfNoEntry: false })?.size ?? 0;
    if (size >= this.#mostBytes) renameSync(this.#path, `${this.#path}.1`);
    const fd = openSync(this.#path, 'a+', 0o600);
    try {
      writeFileSync(fd, endsMidLine(fd) ? `\n${text}` : text);
    } finally {
      closeSync(fd);
    }
  }

  async #flush(): Promise<void> {
    this.#syncDue = false;
    const file = await open(this.#path, 'r').catch(() => undefined);
    await file?.datasync().catch(() => {});
    await file?.close().catch(() => {});
  }
}

function endsMidLine(fd: number): boolean {
  const { size } = fstatSync(fd);
  const last = Buffer.alloc(1);
  return size > 0 && readSync(fd, last, 0, 1, size - 1) === 1 && last.toString() !== '\n';
}
