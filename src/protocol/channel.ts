import { Duplex } from 'node:stream';

const WINDOW_BYTES = 1 << 20;
const PIECE_BYTES = 64 << 10;

interface Wire {
  data(bytes: Buffer): void;
  credit(bytes: number): void;
  end(): void;
}

/** An order's stream of bytes. It has its own flow control, so a slow reader holds up nothing else on the link. */
export class Channel extends Duplex {
  readonly #wire: Wire;
  #credit = WINDOW_BYTES;
  #uncredited = 0;
  #ended = false;
  #resume: (() => void) | undefined;

  constructor(wire: Wire) {
    super();
    this.#wire = wire;
    this.on('error', () => {});
  }

  /** Returns false if the other side has sent more than it may. */
  takeData(bytes: Buffer): boolean {
    if (this.#ended) return false;
    this.#uncredited += bytes.length;
    if (this.push(bytes)) this._read();
    return this.#uncredited <= WINDOW_BYTES + PIECE_BYTES;
  }

  takeCredit(bytes: number): void {
    this.#credit += bytes;
    this.#resume?.();
  }

  takeEnd(): void {
    if (!this.#ended) this.push(null);
    this.#ended = true;
  }

  override _read(): void {
    if (this.#uncredited < WINDOW_BYTES / 4) return;
    const bytes = this.#uncredited;
    this.#uncredited = 0;
    this.#wire.credit(bytes);
  }

  override _write(bytes: Buffer, encoding: BufferEncoding, done: () => void): void {
    this.#resume = undefined;
    for (let sent = 0; sent < bytes.length; sent += PIECE_BYTES) {
      if (this.#credit <= 0) {
        this.#resume = () => this._write(bytes.subarray(sent), encoding, done);
        return;
      }
      const piece = bytes.subarray(sent, sent + PIECE_BYTES);
      this.#credit -= piece.length;
      this.#wire.data(piece);
    }
    done();
  }

  override _final(done: () => void): void {
    this.#wire.end();
    done();
  }
}

/** Two streams, each of which reads what is written to the other. */
export function channelPair(onBytes: (count: number) => void = () => {}): [Duplex, Duplex] {
  const wireTo = (other: () => Channel): Wire => ({
    data(bytes) {
      onBytes(bytes.length);
      other().takeData(bytes);
    },
    credit: (bytes) => other().takeCredit(bytes),
    end: () => other().takeEnd(),
  });
  const one: Channel = new Channel(wireTo(() => two));
  const two: Channel = new Channel(wireTo(() => one));
  return [one, two];
}
