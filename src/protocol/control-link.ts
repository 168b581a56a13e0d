import { connect, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { GearError, hasErrno } from '../base/errors.ts';
import { socketPath } from '../base/socket-path.ts';
import { CONTROL_VERSION, replySchema } from './control.ts';

/** Undefined where no helper listens. */
export function dial(path: string): Promise<Link | undefined> {
  return new Promise((resolve, reject) => {
    const socket = connect(socketPath(path), () => resolve(new Link(socket)));
    socket.on('error', (error) => {
      if (hasErrno(error, 'ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EAGAIN')) resolve(undefined);
      else reject(error);
    });
  });
}

export class LinkLost extends Error {}

/** One connection to a helper, which pairs replies with orders. */
export class Link {
  readonly socket: Socket;
  readonly closed: Promise<void>;
  readonly #waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  #nextId = 0;
  #lost = false;
  #onLost = (): void => {};

  constructor(socket: Socket) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    createInterface({ input: socket })
      .on('error', () => socket.destroy())
      .on('line', (line) => this.#receive(line));
    socket.once('close', () => {
      this.#lost = true;
      this.#onLost();
      for (const waiting of this.#waiting.values()) waiting.reject(new LinkLost('A helper process stopped.'));
    });
  }

  onLost(listener: () => void): void {
    if (this.#lost) throw new LinkLost();
    this.#onLost = listener;
  }

  send(order: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#lost) return reject(new LinkLost('A helper process stopped.'));
      const id = this.#nextId++;
      this.#waiting.set(id, { resolve, reject });
      this.socket.write(`${JSON.stringify({ version: CONTROL_VERSION, id, order })}\n`);
    });
  }

  #receive(line: string): void {
    try {
      const { id, result, error } = replySchema.parse(JSON.parse(line));
      const waiting = this.#waiting.get(id);
      this.#waiting.delete(id);
      if (error) waiting?.reject(new GearError(error.code, error.message, error.hint));
      else waiting?.resolve(result);
    } catch {
      // A helper that is killed may leave half a line.
      this.socket.destroy();
    }
  }
}
