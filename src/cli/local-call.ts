import { connect, type Socket } from 'node:net';
import { homePaths } from '../base/home.ts';
import { socketPath } from '../base/socket-path.ts';

export function connectTo(home: string, door: 'socket' | 'sshSocket' = 'socket'): Socket {
  return connect(socketPath(homePaths(home)[door]));
}

/**
 * One JSON exchange with the local daemon, in HTTP/1.0, whose answer simply ends with the connection. Loading node:http
 * would be a fifth of a quick command's time. Undefined if the answer breaks off.
 */
export function callLocally(
  home: string,
  method: string,
  path: string,
  body: string,
): Promise<{ status: number; body: string } | undefined> {
  const target = path.replace(/[^!-~]+/g, encodeURIComponent);
  const head = `${method} ${target} HTTP/1.0\r\nHost: localhost\r\nAccept: application/json\r\n`;
  const length = body && `Content-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}\r\n`;
  const chunks: Buffer[] = [];
  return new Promise((resolve, reject) => {
    connectTo(home)
      .on('data', (chunk) => chunks.push(chunk))
      .on('error', reject)
      .on('end', () => resolve(parseAnswer(Buffer.concat(chunks))))
      .write(`${head}${length}\r\n${body}`);
  });
}

function parseAnswer(bytes: Buffer): { status: number; body: string } | undefined {
  const cut = bytes.indexOf('\r\n\r\n');
  const [head, body] = [bytes.toString('latin1', 0, Math.max(cut, 0)), bytes.subarray(cut + 4)];
  if (cut < 0 || body.length < Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0)) return undefined;
  return { status: Number(head.split(' ', 2)[1]), body: body.toString() };
}
