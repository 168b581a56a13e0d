import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { Router } from '../../src/router/router.ts';
import { send } from '../../tools/http.ts';
import { Load } from '../../tools/load.ts';
import { freePort } from '../support/ports.ts';

let apps = 0;

/** An app whose gears are real routers in this process, behind the balancer that `open` gives for its name. */
export async function appBehind(open, { port, loadPort = port }, count = 2) {
  const name = `app-${++apps}`;
  const key = randomBytes(32).toString('hex');
  const balancer = await open(`gearshift.${name}`);
  const orders: string[] = [];
  const held = [];
  let serial = 0;
  let rotation = { stamp: [1, 0], out: [] };

  const app = {
    name,
    key,
    balancer,
    held,
    hosts: [`${name}.test`],
    gears: [],
    /** Tells the gears and then the balancer, as a conductor does. */
    async publish(out = rotation.out) {
      rotation = { stamp: [1, ++serial], out };
      for (const gear of app.gears) if (!gear.deaf) await gear.tell();
      const targets = app.gears.map(({ id, address, weight }) => ({ id, address, weight }));
      const route = { app: name, hosts: app.hosts, mode: 'serve', hold_ms: 60_000 };
      await balancer.route({ ...route, targets, pool: { key, rotation } });
    },
    async addGear() {
      const gear = await startGear(`${name}-gear-${++serial}`);
      app.gears.push(gear);
      return gear;
    },
    async removeGear(gear) {
      await app.publish([gear.id]);
      await balancer.drain(gear.id, 60_000, 'final');
      await gear.kill();
      app.gears = app.gears.filter((other) => other !== gear);
      await app.publish([]);
    },
    request: (path = '/', options = {}) =>
      send({ port, path, ...options, headers: { Host: app.hosts[0], ...options.headers } }),
    /** The gears that answer, over enough requests to reach each. */
    answering: async () => {
      const answers = await Promise.all(Array.from({ length: 30 }, () => app.request()));
      return [...new Set(answers.map(({ body }) => String(JSON.parse(body).version)))].sort();
    },
    load() {
      const load = new Load(loadPort, app.hosts[0], 6);
      onTestFinished(() => load.stop());
      return load;
    },
    orders: () => orders,
  };

  async function startGear(version) {
    const server = createServer(async (request, response) => {
      const [, route, id] = request.url.split('/');
      const body = await text(request);
      const answer = () => response.end(JSON.stringify({ version, id, body, headers: request.headers }));
      if (route === 'orders') orders.push(id);
      if (route === 'held') held.push({ gear, answer });
      else setTimeout(answer, route === 'orders' ? 30 : 0);
    });
    new WebSocketServer({ server }).on('connection', (socket) =>
      socket.on('message', () => socket.send(version)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const targets = [{ id: 'instance', address: { host: '127.0.0.1', port: server.address().port } }];
    const router = new Router();
    const sockets = new Set();
    let checks = 0;
    const gear = {
      id: version,
      address: { host: '127.0.0.1', port: await freePort() },
      router,
      mode: 'serve',
      tell() {
        const { id, address, mode } = gear;
        const route = { app: name, hosts: app.hosts, mode, hold_ms: 60_000 };
        router.table.set({
          ...route,
          targets: mode === 'serve' ? targets : [],
          gear: { id, address, key, rotation },
        });
        return router.ports.follow(name);
      },
      /** Resolves once it has had this many more health checks. */
      async checked(times) {
        const wanted = checks + times;
        await expect.poll(() => checks).toBeGreaterThanOrEqual(wanted);
      },
      /** At once, with whatever is in flight. */
      async kill() {
        gear.deaf = true;
        server.close().closeAllConnections();
        for (const socket of sockets) socket.destroy();
        await router.close();
      },
      /** Resolves once the edge has closed its ends of the connections to a killed gear. */
      hungUp() {
        const port = gear.address.port.toString(16).toUpperCase().padStart(4, '0');
        // The remote address, and the state ESTABLISHED or CLOSE_WAIT.
        const open = new RegExp(` 0100007F:${port} 0[18] `);
        return expect
          .poll(() => open.test(readFileSync('/proc/net/tcp', 'utf8')), { interval: 2 })
          .toBe(false);
      },
    };
    await gear.tell();
    router.ports.listening[0][1].on('connection', (socket) => {
      sockets.add(socket.on('close', () => sockets.delete(socket)));
      const write = socket.write.bind(socket);
      socket.write = (bytes, ...rest) => {
        if (String(bytes).includes('"serving":')) checks++;
        return write(bytes, ...rest);
      };
    });
    onTestFinished(() => gear.kill());
    return gear;
  }

  for (let made = 0; made < count; made++) await app.addGear();
  onTestFinished(() => balancer.remove(name));
  return app;
}
