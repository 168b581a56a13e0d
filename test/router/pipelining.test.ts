import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Router } from '../../src/router/router.ts';
import { send } from '../../tools/http.ts';
import { issue, openTls } from './secure.ts';

const HOST = 'shop.test';
const { chain, key } = await issue([HOST]);
const anyPort = { host: '127.0.0.1', port: 0 };
const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: ${HOST}\r\n${more}\r\n`;

describe.each(['plain', 'TLS'])('over %s connections', (kind) => {
  /** Its app never answers /slow, and takes any upgrade. */
  async function connected() {
    const server = createServer(({ url }, response) => url === '/slow' || response.end(`<${url}>`));
    server.on('upgrade', (_, socket) =>
      socket.end('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n'),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const targets = [{ id: 'a', address: { host: '127.0.0.1', port: server.address().port } }];
    const router = new Router();
    const { port, https } = await router.configure({
      listen: anyPort,
      https: { listen: anyPort },
      routes: [{ app: 'app', hosts: [HOST], mode: 'serve', targets, hold_ms: 60_000 }],
      credentials: { certificates: [{ app: 'app', hosts: [HOST], chain, key }], challenges: [] },
    });
    const socket = kind === 'plain' ? connect(port, '127.0.0.1') : openTls(https.port, HOST);
    const client = { socket, heard: '' };
    socket.on('error', () => {}).on('data', (bytes) => (client.heard += bytes));
    onTestFinished(async () => {
      socket.destroy();
      server.close().closeAllConnections();
      await router.close();
    });
    const nextAnswer = async () => {
      await expect.poll(() => router.traffic.idle).toBe(true);
      return (await send({ port, headers: { Host: HOST } })).body;
    };
    return Object.assign(client, { nextAnswer });
  }
  const upgrade = get('/', 'Connection: Upgrade\r\nUpgrade: websocket\r\n');

  test('an upgrade that is sent behind an unanswered request ends only its own connection', async () => {
    const client = await connected();
    client.socket.write(get('/slow') + upgrade);
    await expect.poll(() => client.socket.destroyed).toBe(true);
    expect(await client.nextAnswer()).toBe('</>');
  });

  test('an upgrade is taken on a connection whose earlier requests have been answered', async () => {
    const client = await connected();
    client.socket.write(get('/a') + get('/b'));
    await expect.poll(() => client.heard).toContain('</b>');
    client.socket.write(upgrade);
    await expect.poll(() => client.heard).toContain('HTTP/1.1 101');
  });

  test('requests cannot pile up without end behind one that is slow', async () => {
    const client = await connected();
    client.socket.write(get('/slow') + get('/').repeat(5000));
    await expect.poll(() => client.socket.destroyed).toBe(true);
    expect(await client.nextAnswer()).toBe('</>');
  });

  test('any number are answered on one connection, a hundred at a time', async () => {
    const client = await connected();
    for (let round = 0; round < 4; round++) {
      client.socket.write(get('/').repeat(99) + get(`/${round}`));
      await expect.poll(() => client.heard).toContain(`</${round}>`);
    }
    expect(client.heard.match(/HTTP\/1\.1 200/g)).toHaveLength(400);
  });
});
