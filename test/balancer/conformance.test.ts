import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { BuiltInBalancer } from '../../src/balancer/built-in.ts';
import { DrivenBalancer } from '../../src/balancer/driven.ts';
import { driverFor } from '../../src/balancer/kinds.ts';
import { homePaths } from '../../src/base/home.ts';
import { stopHelper } from '../../src/protocol/helper.ts';
import { expectNoneLost } from '../support/agent.ts';
import { hasCaddy, hasHaproxy, startCaddy, startHaproxy } from '../support/edges.ts';
import { appBehind } from './gears.ts';

async function startBuiltIn() {
  const home = homePaths(mkdtempSync(join(tmpdir(), 'gear-edge-')));
  mkdirSync(home.run);
  const balancer = new BuiltInBalancer(home, { host: '127.0.0.1', port: 0 });
  await balancer.start([]);
  const close = async () => {
    await balancer.release();
    await stopHelper(home, 'router');
    rmSync(home.root, { recursive: true });
  };
  return { port: balancer.address.port, balancer, close };
}

const opener = (program) => async (id) =>
  program.balancer ?? new DrivenBalancer(await driverFor(id, program.settings));

const BALANCERS = [
  { name: 'the built-in router', start: startBuiltIn, present: true, weighs: false },
  { name: 'HAProxy', start: startHaproxy, present: hasHaproxy, weighs: true },
  { name: 'Caddy', start: startCaddy, present: hasCaddy, weighs: true },
];

for (const { name, start, present } of BALANCERS) {
  describe.skipIf(!present)(`behind ${name}`, () => {
    let program;
    beforeAll(async () => void (program = await start()));
    afterAll(() => program.close());
    const served = async (gears?) => {
      const app = await appBehind(opener(program), program, gears);
      await app.publish();
      return app;
    };

    test('no request is lost or run twice as gears are added, rotated and removed', async () => {
      const app = await served();
      const [first, second] = app.gears;
      const load = app.load();
      await load.reaches(first.id);
      const third = await app.addGear();
      await app.publish();
      await load.reaches(third.id);

      await app.publish([first.id]);
      await app.balancer.drain(first.id, 60_000, 'urgent');
      await expect.poll(app.answering).not.toContain(first.id);
      await app.publish([]);
      await load.reaches(first.id, 5);

      await app.removeGear(second);
      await load.reaches(third.id, 5);
      await expectNoneLost(load, app);
    });

    test('a drain ends only when the requests to its gear have, even if that gear has not heard', async () => {
      const app = await served();
      const answer = app.request('/held', { method: 'POST', body: 'slow' });
      await expect.poll(() => app.held.length).toBe(1);
      const [{ gear, answer: finish }] = app.held;
      gear.deaf = true;
      await app.publish([gear.id]);
      let drained = false;
      const drain = app.balancer.drain(gear.id, 200_000, 'final').finally(() => (drained = true));
      const other = app.gears.find((each) => each !== gear);
      const load = app.load();
      // Enough to outlast the time that any balancer is given to notice.
      await load.reaches(other.id, 350);
      expect([drained, [...load.versions.keys()]]).toEqual([false, [other.id]]);
      finish();
      expect([await drain, (await answer).status]).toEqual([0, 200]);
      await expectNoneLost(load, app);
    });

    test('a dead gear costs no request, before the balancer has noticed or after', async () => {
      const app = await served(3);
      await expect.poll(async () => (await app.answering()).length).toBe(3);
      const [dead, alive] = app.gears;
      await dead.kill();
      // A POST that is written to a connection as that closes may have been seen, which is the next test's case.
      await dead.hungUp();
      const posts = Array.from({ length: 20 }, () => app.request('/', { method: 'POST', body: 'order' }));
      const load = app.load();
      for (const { status, body } of await Promise.all(posts))
        expect([status, body]).toEqual([200, expect.stringContaining('"body":"order"')]);
      await load.reaches(alive.id, 60);
      await expectNoneLost(load, app);
    });

    test('a POST whose gear dies under it fails, and is not run again', async () => {
      const app = await served();
      const answer = app.request('/held', { method: 'POST', body: 'order' });
      await expect.poll(() => app.held.length).toBe(1);
      await app.held[0].gear.kill();
      expect([(await answer).status, app.held.length]).toEqual([502, 1]);
    });

    test('requests wait while every gear is recreated, and a stopped app answers 503', async () => {
      const app = await served();
      const setMode = (mode) => Promise.all(app.gears.map((gear) => Object.assign(gear, { mode }).tell()));
      const load = app.load();
      await load.reaches(app.gears[0].id);
      const checked = (times) => Promise.all(app.gears.map((gear) => gear.checked(times)));
      await setMode('hold');
      await checked(2);
      const late = app.request('/', { method: 'POST', body: 'late' });
      await checked(1);
      await setMode('serve');
      expect(JSON.parse((await late).body).body).toBe('late');
      await load.reaches(app.gears[1].id, 5);
      await expectNoneLost(load, app);

      await setMode('closed');
      const { status, body, headers } = await app.request();
      expect([status, body, headers['gear-undelivered']]).toEqual([
        503,
        'The app is not running.\n',
        undefined,
      ]);
    });

    test('a gear that says it is out of rotation gets no requests, with nobody to tell the balancer', async () => {
      const app = await served();
      const [out, stays] = app.gears;
      const route = out.router.table.named(app.name);
      out.router.table.set({ ...route, gear: { ...route.gear, rotation: { stamp: [2, 0], out: [out.id] } } });
      await expect.poll(app.answering).toEqual([stays.id]);
    });

    test("a WebSocket outlives another gear's rotation", async () => {
      const app = await served();
      const socket = new WebSocket(`ws://127.0.0.1:${program.port}/`, { headers: { Host: app.hosts[0] } });
      onTestFinished(() => socket.terminate());
      await once(socket, 'open');
      const ask = async () => {
        socket.send('who');
        return String((await once(socket, 'message'))[0]);
      };
      const mine = await ask();
      await app.publish(app.gears.map(({ id }) => id).filter((id) => id !== mine));
      await app.publish([]);
      expect(await ask()).toBe(mine);
    });

    test('apps share the port by their domains, and see only forwarding headers that the edge wrote', async () => {
      const [one, two] = [await served(1), await served(1)];
      expect([await one.answering(), await two.answering()]).toEqual([[one.gears[0].id], [two.gears[0].id]]);
      const Host = `${one.hosts[0].toUpperCase()}:8080`;
      const names = ['gear-edge', 'gear-probe', 'Forwarded', 'X-Real-IP', 'X-Client-IP'];
      const forged = [...names, 'X-Forwarded-Proto', 'X-Forwarded-Host', 'X-Forwarded-Port'];
      const { body } = await one.request('/', {
        headers: {
          Host,
          Connection: 'x-real-ip',
          ...Object.fromEntries(forged.map((each) => [each, 'forged'])),
        },
      });
      expect(body).not.toMatch(new RegExp(`forged|${one.key}`));
      expect(JSON.parse(body).headers).toMatchObject({
        'x-forwarded-for': '127.0.0.1',
        'x-real-ip': '127.0.0.1',
        'x-forwarded-proto': 'http',
        'x-forwarded-host': expect.stringMatching(new RegExp(`^${Host}$`, 'i')),
        'x-forwarded-port': String(program.port),
      });
    });
  });
}

for (const { name, start, present } of BALANCERS.filter(({ weighs }) => weighs)) {
  test.skipIf(!present)(`behind ${name}, each gear gets the share of its weight`, async () => {
    const program = await start();
    onTestFinished(() => program.close());
    const app = await appBehind(opener(program), program);
    await app.publish();
    const [light, heavy] = app.gears;
    [light.weight, heavy.weight] = [10, 90];
    await app.publish();
    let count = 0;
    for (let turn = 0; turn < 300; turn++) if ((await app.request()).body.includes(`"${light.id}"`)) count++;
    // 30 is expected. Chance leaves this range less than once in a billion runs.
    expect(count).toBeGreaterThan(2);
    expect(count).toBeLessThan(75);
  });
}
