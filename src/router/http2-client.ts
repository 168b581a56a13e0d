import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream, ServerOptions } from 'node:http2';
import type { Socket } from 'node:net';
import type { Limits } from '../protocol/limits.ts';
import { hasBody } from './headers.ts';
import { Http2Response } from './http2-response.ts';
import type { Request, Take } from './messages.ts';
import { Standstill, type Watched } from './watch.ts';

const STREAM_WINDOW = 256 << 10;
const SESSION_WINDOW = 1 << 20;
/** How long a retiring router waits for a request with whose answer it can send GOAWAY. */
const LAST_CALL_MS = 1000;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const NOT_IN_A_VALUE = /[\0\r\n]/;

export function http2Options({ head_bytes, streams }: Limits): ServerOptions {
  return {
    settings: {
      maxConcurrentStreams: streams,
      // Beyond this a stream is reset. The margin lets a client that is merely over the limit be told so with a 431.
      maxHeaderListSize: 4 * head_bytes,
      initialWindowSize: STREAM_WINDOW,
    },
    // As many as node:http takes. A browser sends each cookie as one.
    maxHeaderListPairs: 2000,
    maxSendHeaderBlockLength: 128 << 10,
    // In MB. Each stream may have a piece of its answer waiting.
    maxSessionMemory: 10 + Math.ceil(streams / 4),
  };
}

/** An HTTP/2 connection. Each of its streams becomes a request like those of HTTP/1. */
export class Http2Client implements Watched {
  readonly #socket: Socket;
  readonly #session: ServerHttp2Session;
  readonly #open = new Set<Http2Response>();
  readonly #idle = new Standstill();
  #streams = 0;
  #retiring = false;

  constructor(socket: Socket, session: ServerHttp2Session, limits: Limits, take: Take) {
    this.#socket = socket;
    this.#session = session;
    session.setLocalWindowSize(SESSION_WINDOW);
    session.on('stream', (stream, headers, _flags, raw: string[] = []) => {
      if (stream.on('error', () => {}).destroyed) return;
      const response = new Http2Response(stream, headers[':method'] === 'HEAD');
      this.#streams++;
      this.#open.add(response);
      stream.once('close', () => this.#open.delete(response));
      if (this.#retiring) session.close();
      const request = requestOf(stream, headers, raw, socket);
      if (!request?.body) stream.resume();
      if (raw.reduce((sum, text) => sum + text.length, 0) > limits.head_bytes) response.refuse(431);
      else if (request) take(request, response, false);
      else response.refuse(400);
    });
  }

  check(ms: number, limits: Limits): void {
    for (const response of this.#open) response.check(ms, limits);
    const idleMs = this.#idle.after(ms, this.#open.size === 0 ? this.#streams : undefined);
    const allowed = this.#streams === 0 ? limits.head_ms : limits.idle_ms;
    // The second is for a client that ignores the GOAWAY.
    if (idleMs >= allowed) this.#session.close();
    if (idleMs >= allowed + limits.handshake_ms) this.#socket.destroy();
  }

  /**
   * A request that crosses the GOAWAY is refused unread, and its client has to send it again. Between two requests is
   * where that is likeliest, so a connection with none under way is given a moment for its next.
   */
  retire(): void {
    this.#retiring = true;
    if (this.#open.size > 0) this.#session.close();
    else setTimeout(() => this.#session.close(), LAST_CALL_MS).unref();
  }
}

/** Undefined for what cannot be written as HTTP/1.1. nghttp2 refuses most of that, and this does not rely on it. */
function requestOf(
  stream: ServerHttp2Stream,
  headers: IncomingHttpHeaders,
  raw: string[],
  socket: Socket,
): Request | undefined {
  const { ':method': method = '', ':path': url, ':authority': host = headers.host } = headers;
  if (!TOKEN.test(method) || method === 'CONNECT' || !url || !host || NOT_IN_A_VALUE.test(host))
    return undefined;
  const rawHeaders: string[] = [];
  for (let index = 0; index < raw.length; index += 2) {
    const [name = '', value = ''] = [raw[index], raw[index + 1]];
    if (name.startsWith(':')) continue;
    if (!TOKEN.test(name) || NOT_IN_A_VALUE.test(value)) return undefined;
    if (name !== 'cookie') rawHeaders.push(name, value);
  }
  // Node has joined them, as HTTP/1.1 needs.
  if (headers.cookie !== undefined) rawHeaders.push('cookie', headers.cookie);
  headers.host = host;
  // Node does not tell when a HEAD is given up, so part of a body could pass for the whole.
  if (stream.endAfterHeaders || method === 'HEAD') headers['content-length'] &&= '0';
  else if (headers['content-length'] === undefined) headers['transfer-encoding'] = 'chunked';
  if (headers.expect?.toLowerCase() === '100-continue' && !stream.closed)
    stream.additionalHeaders({ ':status': 100 });
  const request = { method, url, httpVersion: '2.0', headers, rawHeaders, socket };
  return hasBody(request) ? { ...request, body: stream } : request;
}
