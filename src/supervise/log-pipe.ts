import { constants, openSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import { hasErrno } from '../base/errors.ts';
import { appendToLog } from './log-file.ts';

const LONGEST_LINE = 64 << 10;
const LAST_LINES = 20;
const UNFINISHED_LINE_MS = 500;

/** Copies one instance's output to its app's log. Bytes are handled as Latin-1, which leaves them as they are. */
export class LogPipe {
  readonly #log: string;
  readonly #label: string;
  readonly #fd: number;
  readonly #socket: Socket;
  readonly #lateLine = setTimeout(() => this.#endLine(), UNFINISHED_LINE_MS);
  #unfinished = '';
  #last: string[] = [];

  constructor(path: string, log: string, label: string) {
    this.#log = log;
    this.#label = label;
    this.#fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    this.#socket = new Socket({ fd: this.#fd, readable: true, writable: false })
      .on('data', (bytes) => this.#take(bytes))
      .on('error', () => this.#socket.destroy());
  }

  lastLines(): string[] {
    this.#catchUp();
    return this.#last.map((line) => Buffer.from(line.slice(0, 1000), 'latin1').toString());
  }

  finish(): void {
    this.#catchUp();
    this.#socket.destroy();
    clearTimeout(this.#lateLine);
  }

  #catchUp(): void {
    if (!this.#socket.destroyed) this.#readRest();
    this.#endLine();
  }

  #readRest(): void {
    const buffer = Buffer.allocUnsafe(1 << 20);
    try {
      this.#take(buffer.subarray(0, readSync(this.#fd, buffer)));
    } catch (error) {
      if (!hasErrno(error, 'EAGAIN')) throw error;
    }
  }

  #take(bytes: Buffer): void {
    const lines = (this.#unfinished + bytes.toString('latin1')).split('\n');
    this.#unfinished = lines.pop() ?? '';
    this.#write(lines);
    if (this.#unfinished.length >= LONGEST_LINE) this.#endLine();
    else if (this.#unfinished) this.#lateLine.refresh();
  }

  #endLine(): void {
    if (this.#unfinished) this.#write([this.#unfinished]);
    this.#unfinished = '';
  }

  #write(lines: string[]): void {
    if (lines.length === 0) return;
    const prefix = `${new Date().toISOString()} ${this.#label}: `;
    appendToLog(this.#log, Buffer.from(`${prefix}${lines.join(`\n${prefix}`)}\n`, 'latin1'));
    this.#last = [...this.#last, ...lines.slice(-LAST_LINES)].slice(-LAST_LINES);
  }
}
