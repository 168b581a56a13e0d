import {
  Agent,
  type ClientRequest,
  request as httpRequest,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http';
import type { Socket } from 'node:net';
import type { Route, Target } from '../protocol/router.ts';
import { BAD_GATEWAY, type Deliverable, Dispatch, type Refusal } from './dispatch.ts';
import {
  type Destination,
  destinationOf,
  EDGE_HEADER,
  hasBody,
  headersForApp,
  headersForClient,
  pairs,
  UNDELIVERED_HEADER,
} from './headers.ts';
import { Replay } from './replay.ts';
import type { RouteTable } from './table.ts';
import type { Flight, Traffic } from './traffic.ts';
import { tunnel } from './upgrade.ts';
import { UploadSocket } from './upload-socket.ts';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);
const MOST_RESPONSE_HEADER_BYTES = 64 << 10;
// An idle connection is soon closed: it may be all that a single-threaded server can attend to.
const pool = new Agent({ keepAlive: true, noDelay: true, scheduling: 'lifo', timeout: 250 });
// Writing this sends a head byte for byte, where flushHeaders() would encode it as UTF-8.
const NO_BYTES = Buffer.alloc(0);
// A host that is gone refuses nothing, so an edge waits this long for a connection and then tries another gear.
const CONNECT_TO_GEAR_MS = 2000;

/** How a request came in: to which route, given its host name, and whether it asks for an upgrade. */
export interface Arrival {
  find(host: string): Route | Refusal;
  upgrading: boolean;
}

/**
 * One request and its response.
 *
 * An app may close an idle connection just as a request goes out on it, and nothing then tells whether the
 * request ran. So only a request that is safe to repeat uses a pooled connection, and is repeated once if that
 * happens. Any other gets a new connection, and is sent only once that is open.
 */
export class Exchange implements Deliverable, Flight {
  endless = false;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #traffic: Traffic;
  readonly #dispatch: Dispatch;
  readonly #destination: Destination;
  readonly #upgrading: boolean;
  #pooled: boolean;
  /** Whether it is safe to repeat, and has not been yet. */
  #repeatable: boolean;
  #target: Target | undefined;
  #replay: Replay | undefined;
  #upstream: ClientRequest | Socket | undefined;
  #over = false;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    table: RouteTable,
    traffic: Traffic,
    arrival: Arrival,
  ) {
    const { upgrading } = arrival;
    this.#request = request;
    this.#response = response;
    this.#traffic = traffic;
    this.#destination = destinationOf(request);
    this.#dispatch = new Dispatch(table, () => arrival.find(this.#destination.host), this);
    this.#upgrading = upgrading;
    this.#pooled = this.#repeatable =
      !upgrading && SAFE_METHODS.has(request.method ?? '') && !hasBody(request);
  }

  start(): void {
    const begin = (): void => {
      this.#response.once('close', () => this.#finish());
      this.#dispatch.next();
    };
    // A pipelined request waits for its turn: until then, its response is not told when the client leaves.
    if (this.#response.socket) begin();
    else
      this.#response.once('socket', () => process.nextTick(() => this.#request.socket.destroyed || begin()));
  }

  send(target: Target, refused = (): void => this.#dispatch.refusedBy(target)): void {
    this.#target = target;
    this.#traffic.begin(target.id, this);
    if (this.#pooled) return this.#forward(target);
    const failed = (): void => this.#retry(refused);
    const socket = new UploadSocket().setNoDelay().once('error', failed);
    this.#upstream = socket.connect(target.address, () => this.#forward(target, socket.off('error', failed)));
    if (this.#dispatch.route?.pool) limitConnecting(socket);
  }

  turnAway(refusal: Refusal): void {
    if (this.#request.headers[EDGE_HEADER] !== undefined && !this.#response.headersSent)
      this.#response.setHeader(UNDELIVERED_HEADER, '1');
    this.refuse(refusal);
  }

  refuse({ status, text }: Refusal): void {
    const response = this.#response;
    if (response.headersSent) return this.cut();
    response.writeHead(status, {
      'Content-Type': 'text/plain; charset=utf-8',
      'Content-Length': text.length + 1,
      'Cache-Control': 'no-store',
      ...(status === 503 && { 'Retry-After': '5' }),
    });
    response.end(`${text}\n`);
    this.#request.unpipe().resume();
  }

  cut(): void {
    this.#response.destroy();
    this.#finish();
  }

  giveUp(): void {
    this.#upstream?.destroy(new Error('The host went silent.'));
  }

  #forward(target: Target, socket?: Socket): void {
    const request = this.#request;
    const { route } = this.#dispatch;
    const headers = headersForApp(request, this.#destination.host, route);
    // Never "close": an app that answered before it had read the body would reset the connection under its answer.
    if (this.#upgrading) headers.push('Connection', 'Upgrade', 'Upgrade', request.headers.upgrade ?? '');
    else headers.push('Connection', 'keep-alive');
    // Without a length, Node would send these chunked, which simple servers cannot read.
    const bare =
      !hasBody(request) && !request.headers['content-length'] && !SAFE_METHODS.has(request.method ?? '');
    if (bare) headers.push('Content-Length', '0');
    let upstream: ClientRequest;
    try {
      upstream = httpRequest({
        ...target.address,
        ...(socket ? { createConnection: () => socket } : { agent: pool }),
        method: request.method,
        path: this.#destination.path,
        headers,
        maxHeaderSize: MOST_RESPONSE_HEADER_BYTES,
        // Browsers take bare line feeds from small servers. The client gets the answer framed afresh.
        insecureHTTPParser: true,
      });
    } catch {
      return this.refuse({ status: 400, text: 'The request is not valid HTTP.' });
    }
    this.#upstream = upstream;
    if (route?.pool && !socket) upstream.once('socket', limitConnecting);
    let answered = false;
    upstream.on('response', (answer) => {
      answered = true;
      const returned = route?.pool && answer.headers[UNDELIVERED_HEADER] && this.#replay?.possible !== false;
      if (!returned || !this.#dispatch.hasAlternativeTo(target)) return this.#relay(target, answer);
      answer.on('error', () => {});
      request.unpipe(upstream);
      this.#retry(() => this.#dispatch.returnedBy(target));
    });
    upstream.on('error', (error: NodeJS.ErrnoException) => {
      if (answered) return;
      if (!socket && error.syscall === 'connect') return this.#retry(() => this.#dispatch.refusedBy(target));
      // A gear's router answers even for an app that fails. So at an edge, no answer means that the host is gone.
      if (route?.pool && this.#repeatable) {
        this.#pooled = this.#repeatable = false;
        return this.#retry(() => this.#dispatch.refusedBy(target));
      }
      const closedWhileIdle = upstream.reusedSocket && !error.code?.startsWith('HPE_');
      this.#pooled = false;
      // Only to the same target: if the request is what killed that one, it must not reach the standby.
      const giveUp = (): void => this.refuse(BAD_GATEWAY);
      this.#retry(() => (closedWhileIdle ? this.send(target, giveUp) : giveUp()));
    });
    upstream.on('upgrade', (answer, app, head) => {
      answered = true;
      this.#upstream = app;
      if (!this.#upgrading) return this.refuse(BAD_GATEWAY);
      tunnel(request.socket, answer, app, head);
      this.#traffic.markEndless(target.id, this);
    });
    if (hasBody(request)) {
      upstream.write(NO_BYTES);
      this.#replay?.writeTo(upstream);
      if (route?.pool) this.#replay ??= new Replay(request);
      request.pipe(upstream);
    } else {
      upstream.end();
    }
  }

  #relay(target: Target, answer: IncomingMessage): void {
    const response = this.#response;
    try {
      response.sendDate = answer.headers.date === undefined;
      const headers = headersForClient(answer);
      const trailersFit = answer.headers['transfer-encoding'] && this.#request.httpVersion === '1.1';
      const sent = answer.headers.trailer && !trailersFit ? withoutTrailer(headers) : headers;
      response.writeHead(answer.statusCode ?? 502, answer.statusMessage, sent);
    } catch {
      response.statusMessage = '';
      answer.destroy();
      return this.refuse(BAD_GATEWAY);
    }
    // The head goes out with the first bytes of the body if those came with it, and alone if they did not.
    let bodyStarted = false;
    answer.once('data', () => {
      bodyStarted = true;
    });
    setImmediate(() => {
      if (!bodyStarted && !response.writableEnded) response.write(NO_BYTES);
    });
    if (answer.headers['content-type']?.startsWith('text/event-stream'))
      this.#traffic.markEndless(target.id, this);
    answer.on('error', () => this.cut());
    answer.on('end', () => {
      if (answer.rawTrailers.length > 0) response.addTrailers(pairs(answer.rawTrailers));
      response.end();
    });
    answer.pipe(response, { end: false });
  }

  #retry(next: () => void): void {
    if (this.#over) return;
    this.#leaveTarget();
    next();
  }

  #finish(): void {
    if (this.#over) return;
    this.#over = true;
    this.#dispatch.cancel();
    this.#leaveTarget();
    this.#request.unpipe().resume();
  }

  #leaveTarget(): void {
    // This closes nothing that has gone back to the pool: Node has marked such a request as destroyed.
    this.#upstream?.destroy();
    if (this.#target) this.#traffic.end(this.#target.id, this);
    this.#upstream = this.#target = undefined;
  }
}

function limitConnecting(socket: Socket): void {
  if (!socket.connecting) return;
  const late = (): unknown =>
    socket.connecting &&
    socket.destroy(Object.assign(new Error('No connection in time.'), { syscall: 'connect' }));
  const timer = setTimeout(late, CONNECT_TO_GEAR_MS);
  for (const event of ['connect', 'close']) socket.once(event, () => clearTimeout(timer));
}

function withoutTrailer(headers: string[]): string[] {
  return pairs(headers)
    .filter(([name]) => name.toLowerCase() !== 'trailer')
    .flat();
}
