import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { listenOn } from '../../src/base/address.ts';
import { Servers } from '../../src/router/server.ts';

test('a connection is closed once it has been idle for long, and never while it waits for an answer or is a tunnel', async () => {
  const servers = new Servers(300);
  const waiting = [];
  const server = servers.create((request, response) =>
    request.url === '/now' ? response.end() : waiting.push(response),
  );
  const { port } = await listenOn(server, { host: '127.0.0.1', port: 0 });
  onTestFinished(() => void server.close());
  const ask = (path, more = '') => {
    const socket = connect(port, '127.0.0.1').resume();
    socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`);
    return socket;
  };
  const [slow, tunnel] = [ask('/later'), ask('/later', 'Connection: Upgrade\r\nUpgrade: websocket\r\n')];
  await expect.poll(() => waiting.length).toBe(2);
  // Each of these outlasts the limit.
  for (let turn = 0; turn < 2; turn++) await once(ask('/now'), 'close');
  expect([slow.destroyed, tunnel.destroyed]).toEqual([false, false]);

  for (const response of waiting) response.end();
  await Promise.all([once(slow, 'close'), once(tunnel, 'close'), servers.deserted()]);
});
