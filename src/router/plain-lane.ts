import type { Socket } from 'node:net';
import type { Request } from './messages.ts';
import { PlainResponse } from './plain-response.ts';

const MOST_HEAD_BYTES = 16 << 10;
const MOST_HEADERS = 100;
const REQUEST_LINE = /^(GET|HEAD) (\/[!-~]*) HTTP\/1\.1$/;
const FIELD = /^[\w-]+: [!-~](?:[ -~]*[!-~])?$/;
const NOT_PLAIN = new Set(['content-length', 'transfer-encoding', 'upgrade', 'expect', 'proxy-connection']);
/** With its own, the only ones that the router looks up by name in a request with no body. */
const LOOKED_UP = new Set(['host', 'connection', 'x-forwarded-for']);

/**
 * Serves a connection for as long as each request is a GET or HEAD that can be read in only one way: whole in one
 * piece, with no body, in plain ASCII. node:http's objects would be a quarter of its cost. At the first byte of
 * anything else, the connection is node:http's for good, so this refuses nothing and has no rules of framing.
 */
export function plainLane(
  socket: Socket,
  mostBytes: number,
  take: (request: Request, response: PlainResponse) => void,
  handOver: () => void,
): void {
  let response: PlainResponse | undefined;
  let early: Buffer | undefined;
  const mostPlain = Math.min(mostBytes, MOST_HEAD_BYTES);

  const onData = (bytes: Buffer): void => {
    if (response) {
      early = early ? Buffer.concat([early, bytes]) : bytes;
      if (early.length > MOST_HEAD_BYTES) socket.pause();
      return;
    }
    const request = bytes.length <= mostPlain && readPlain(bytes.toString('latin1'), socket);
    if (request) return take(request, (response = new PlainResponse(request, onAnswered)));
    socket.off('data', onData).off('end', onEnd).off('close', onClose);
    // From here node:http reads the socket directly, so it gets all that has been read so far at once.
    const unread = socket.readableLength > 0 ? [socket.read() as Buffer] : [];
    handOver();
    socket.resume().emit('data', Buffer.concat([bytes, ...unread]));
    // If those bytes make node:http pause, the stream's own pending read undoes that, and no later pause() is heard,
    // since the stream counts as paused. A body that has to wait would then pile up in memory.
    setImmediate(() => socket.isPaused() && socket.emit('pause'));
  };
  const onAnswered = (): void => {
    const next = early;
    response = early = undefined;
    if (next && socket.writable) onData(next);
  };
  // As node:http does, this takes a client that stops sending to have left.
  const onEnd = (): void => void socket.end();
  const onClose = (): void => response?.close();
  socket
    .on('data', onData)
    .on('end', onEnd)
    .on('close', onClose)
    .on('error', () => {});
}

function readPlain(text: string, socket: Socket): Request | undefined {
  const lines = text.split('\r\n');
  const [, method, url] = REQUEST_LINE.exec(lines[0] ?? '') ?? [];
  if (!method || lines.length > MOST_HEADERS || lines.pop() !== '' || lines.pop() !== '') return undefined;
  const headers: Record<string, string> = {};
  const rawHeaders: string[] = [];
  for (let index = 1; index < lines.length; index++) {
    const line = lines[index] ?? '';
    if (!FIELD.test(line)) return undefined;
    const colon = line.indexOf(':');
    const name = line.slice(0, colon);
    const value = line.slice(colon + 2);
    const lower = name.toLowerCase();
    if (NOT_PLAIN.has(lower)) return undefined;
    if (LOOKED_UP.has(lower) || lower.startsWith('gear-')) {
      if (headers[lower] !== undefined) return undefined;
      headers[lower] = value;
    }
    rawHeaders.push(name, value);
  }
  const { host, connection = 'keep-alive' } = headers;
  if (host === undefined || !/^(keep-alive|close)$/i.test(connection)) return undefined;
  return { method, url, httpVersion: '1.1', headers, rawHeaders, socket };
}
