import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Address } from '../base/address.ts';
import { type Answer, AnswerParser, type AnswerSink } from './answer-parser.ts';
import { UploadSocket } from './upload-socket.ts';

/** `refused`: no connection was made, so the target has seen nothing. `broken`: it may have seen the request. */
export type Failure = 'refused' | 'broken';

/** Whoever has a connection for one request. After `end` or `failed` it hears no more, and the connection is not its. */
export interface Caller extends AnswerSink {
  connected(upstream: Upstream): void;
  failed(failure: Failure): void;
}

// A host that is gone refuses nothing, so an edge waits this long for a connection and then tries another gear.
const CONNECT_TO_GEAR_MS = 2000;
const MOST_IDLE = 256;
// Each read is turned into text before the next, so one buffer does for every connection.
const readBuffer = Buffer.allocUnsafeSlow(64 << 10);

interface Idle {
  connections: Upstream[];
  ms: number;
}

/** Keeps connections open between requests, for `idleMs` at most. */
export class KeptAlive {
  readonly #idleMs: number;
  readonly #byAddress = new WeakMap<Address, Idle>();

  constructor(idleMs: number) {
    this.#idleMs = idleMs;
  }

  /** The connection that was used last with this very object, or a new one. */
  to(address: Address): Upstream {
    let idle = this.#byAddress.get(address);
    if (!idle) this.#byAddress.set(address, (idle = { connections: [], ms: this.#idleMs }));
    return idle.connections.pop() ?? new Upstream(address, idle);
  }
}

/** A connection to a target. With Node's own client, its objects and streams took most of a request's time. */
export class Upstream implements AnswerSink {
  readonly socket: Socket;
  /** Whether it has carried a request before this one. */
  reused = false;
  /** Set while a body is sent. An app that closes without reading all of that resets the connection. */
  uploading = false;
  /** Where it waits between requests, if it may carry more than one. */
  readonly #idle: Idle | undefined;
  #caller: Caller | undefined;
  #parser: AnswerParser | undefined;
  #connected = false;
  #remote = false;
  #idleTimer: NodeJS.Timeout | undefined;
  #connectTimer: NodeJS.Timeout | undefined;

  constructor(address: Address, idle?: Idle) {
    this.#idle = idle;
    const callback = (count: number): boolean => {
      this.#read(readBuffer.toString('latin1', 0, count));
      return true;
    };
    const options = { onread: { buffer: readBuffer, callback } } as SocketConstructorOpts;
    // A request with a body is never given a connection that is kept.
    this.socket = (idle ? new Socket(options) : new UploadSocket(options))
      .setNoDelay()
      // Whoever waits for an answer keeps the process alive. An idle connection must not.
      .unref()
      .on('end', () => this.#lost(true))
      .on('error', () => this.#lost(this.uploading))
      .connect(address.port, address.host, () => {
        clearTimeout(this.#connectTimer);
        this.#connected = true;
        this.#caller?.connected(this);
      });
  }

  /** `remote`: for a request that an edge passes on to a gear's router. */
  call(method: string, remote: boolean, caller: Caller): void {
    this.#caller = caller;
    this.#remote = remote;
    this.#parser = new AnswerParser(this, method);
    if (this.#connected) caller.connected(this);
    else if (remote) this.#connectTimer = setTimeout(() => this.fail(), CONNECT_TO_GEAR_MS);
  }

  /** Closes the connection, and tells its caller. */
  fail(): void {
    const caller = this.#caller;
    this.close();
    caller?.failed(this.#connected ? 'broken' : 'refused');
  }

  close(): void {
    this.#caller = this.#parser = undefined;
    clearTimeout(this.#idleTimer);
    clearTimeout(this.#connectTimer);
    this.socket.destroy();
    const place = this.#idle?.connections.indexOf(this) ?? -1;
    if (place >= 0) this.#idle?.connections.splice(place, 1);
  }

  head(answer: Answer): void {
    this.#caller?.head(answer);
  }

  body(bytes: string): void {
    this.#caller?.body(bytes);
  }

  end(bytes: string, trailers: string[]): void {
    const caller = this.#caller;
    // Off loopback, an orderly close keeps the port for a minute, which would allow a gear 470 POSTs a second.
    if (this.#remote && !this.#idle && this.#parser?.reusable) this.socket.resetAndDestroy();
    if (this.#parser?.reusable && this.#idle && this.#idle.connections.length < MOST_IDLE)
      this.#rest(this.#idle);
    else this.close();
    caller?.end(bytes, trailers);
  }

  #rest(idle: Idle): void {
    this.#caller = this.#parser = undefined;
    this.reused = true;
    idle.connections.push(this);
    if (this.#idleTimer) this.#idleTimer.refresh();
    else this.#idleTimer = setTimeout(() => this.#caller ?? this.close(), idle.ms).unref();
  }

  #read(bytes: string): void {
    // Bytes that nobody asked for must never be taken for the start of the next answer.
    if (!this.#parser) return this.close();
    try {
      this.#parser.feed(bytes);
    } catch {
      this.fail();
    }
  }

  #lost(inOrder: boolean): void {
    if (inOrder && this.#parser?.openEnded) this.end('', []);
    else this.fail();
  }
}
