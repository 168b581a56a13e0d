import { once } from 'node:events';
import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { DrivenBalancer } from '../../src/balancer/driven.ts';
import { withoutSite, withSite } from '../../src/balancer/haproxy/config-text.ts';
import { driverFor } from '../../src/balancer/kinds.ts';
import { send } from '../../tools/http.ts';
import { expectNoneLost } from '../support/agent.ts';
import { hasHaproxy, startHaproxy } from '../support/edges.ts';
import { appBehind } from './gears.ts';

describe.skipIf(!hasHaproxy)('HAProxy', () => {
  let haproxy;
  beforeEach(async () => {
    const mine = (haproxy = await startHaproxy());
    onTestFinished(() => mine.close());
  });
  const theirSite = async () => (await send({ port: haproxy.ownPort })).body;
  const behind = (changes = {}, port = haproxy.port) =>
    appBehind(async (id) => new DrivenBalancer(await driverFor(id, { ...haproxy.settings, ...changes })), {
      port,
    });
  const idsOf = (app) => app.gears.map(({ id }) => id).sort();
  const takenPort = async () => {
    const squatter = createServer();
    await once(squatter.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void squatter.close());
    return squatter.address().port;
  };

  test('gears change with no reload, and the file has them all for the next start', async () => {
    const app = await behind();
    await app.publish();
    const worker = await haproxy.worker();
    await app.addGear();
    await app.removeGear(app.gears[0]);
    await app.addGear();
    await app.publish([app.gears[0].id]);
    const rows = await haproxy.master.stat(worker, `gearshift.${app.name}`);
    expect(rows.map(({ svname }) => svname).filter((name) => /\d$/.test(name))).toEqual(
      app.gears.map(({ id }) => id),
    );
    expect(await haproxy.worker()).toBe(worker);

    await haproxy.kill();
    const late = await app.addGear();
    await expect(app.publish()).rejects.toThrow("Cannot reach HAProxy's master");
    expect(haproxy.text()).toContain(late.id);
    await haproxy.start();
    await expect.poll(app.answering).toEqual(idsOf(app).filter((id) => id !== app.gears[0].id));
  });

  test("the operator's frontend takes an app, no other user can read its key, and removal leaves the file as it was", async () => {
    const app = await behind({ listen: undefined, frontend: 'www' }, haproxy.ownPort);
    await app.publish();
    await expect.poll(app.answering).toEqual(idsOf(app));
    expect(await theirSite()).toBe('theirs');
    expect(readFileSync(`${haproxy.config}.gearshift-backup`, 'utf8')).toBe(haproxy.original);
    expect(['', '.gearshift-backup'].map((end) => statSync(haproxy.config + end).mode & 0o777)).toEqual([
      0o640, 0o600,
    ]);
    await app.balancer.remove(app.name);
    expect(haproxy.text()).toBe(haproxy.original);
    await expect.poll(async () => (await app.request()).body).toBe('theirs');
  });

  test('reloads lose no request, and a drain counts and cuts those in an old worker', async () => {
    const app = await behind();
    await app.publish();
    const load = app.load();
    const slow = app.request('/held').catch((error) => error);
    await expect.poll(() => app.held.length).toBe(1);
    const [{ gear }] = app.held;
    for (const more of ['a.test', 'b.test', 'c.test']) {
      const worker = await haproxy.worker();
      app.hosts.push(more);
      await app.publish();
      expect(await haproxy.worker()).not.toBe(worker);
      await load.reaches(gear.id, 5);
    }
    await expect.poll(async () => (await app.request('/', { headers: { Host: 'c.test' } })).status).toBe(200);
    await expectNoneLost(load, app);
    await app.publish([gear.id]);
    expect(await app.balancer.drain(gear.id, 200, 'final')).toBe(1);
    expect((await slow).status).not.toBe(200);
  });

  test('a file that fails validation is left as it is, and gears still leave rotation', async () => {
    const app = await behind();
    await app.publish();
    const worker = await haproxy.worker();
    appendFileSync(haproxy.config, `backend broken\n\tnonsense-${app.key}\n`);
    const before = haproxy.text();
    app.hosts.push('new.test');
    app.gears[0].deaf = true;
    const error = await app.publish([app.gears[0].id]).catch((caught) => caught);
    expect(error).toMatchObject({
      code: 'edge_failed',
      message: expect.stringContaining("unknown keyword 'nonsense-(key)'"),
    });
    expect([haproxy.text(), await haproxy.worker()]).toEqual([before, worker]);
    expect(await app.answering()).toEqual([app.gears[1].id]);
    expect((await app.request('/', { headers: { Host: 'new.test' } })).status).toBe(503);
    writeFileSync(haproxy.config, before.replace(/\tnonsense.*\n/, ''));
  });

  test('after a reload that fails, the file is put back and HAProxy serves what it served', {
    tags: 'slow',
  }, async () => {
    const app = await behind();
    await app.publish();
    const good = haproxy.text();
    // It passes the check, and cannot be loaded.
    appendFileSync(haproxy.config, `frontend clash\n\tbind 127.0.0.1:${await takenPort()}\n`);
    const before = haproxy.text();
    app.hosts.push('new.test');
    await expect(app.publish()).rejects.toThrow('HAProxy could not reload');
    expect(haproxy.text()).toBe(before);
    await expect.poll(app.answering).toEqual(idsOf(app));
    expect(await theirSite()).toBe('theirs');
    expect((await app.request('/', { headers: { Host: 'new.test' } })).status).toBe(503);

    const { failed } = await haproxy.master.processes();
    await expect(app.publish()).rejects.toThrow('HAProxy could not reload');
    expect(await haproxy.master.processes()).toMatchObject({ failed });
    writeFileSync(haproxy.config, good);
    await app.publish();
    await expect
      .poll(async () => (await app.request('/', { headers: { Host: 'new.test' } })).status)
      .toBe(200);
  });

  test('an address that cannot be bound is undone by a reload back', { tags: 'slow' }, async () => {
    const app = await behind({ listen: '192.0.2.1:8080' });
    await expect(app.publish()).rejects.toThrow('HAProxy could not reload');
    expect([haproxy.text(), (await haproxy.master.processes()).failed]).toEqual([haproxy.original, 0]);
    expect(await theirSite()).toBe('theirs');
  });

  test('a taken port, a frontend that is not there and the wrong file are refused, and change nothing', async () => {
    const other = `${haproxy.config}.other`;
    writeFileSync(other, haproxy.original);
    for (const [changes, message] of [
      [{ listen: `127.0.0.1:${await takenPort()}` }, 'Something listens on'],
      [{ listen: `127.0.0.1:${haproxy.ownPort}` }, 'Something listens on'],
      [{ listen: undefined, frontend: 'ww' }, 'has no frontend ww'],
      [{ config: other }, 'HAProxy does not load'],
    ])
      await expect((await behind(changes)).publish()).rejects.toThrow(message);
    expect([haproxy.text(), readFileSync(other, 'utf8')]).toEqual([haproxy.original, haproxy.original]);
  });
});

test.each([
  ['CRLF', 'global\r\n\r\nfrontend www\r\n\tbind :80\r\n\r\n# next\r\nbackend b\r\n'],
  ['a comment on its heading', 'frontend  www # caf\xe9\n  bind :80\n.if defined(X)\nbackend b\n.endif\n'],
  ['a listen section last', 'frontend www2\n  bind :81\nlisten www\n  bind :80\n'],
])("an app's rule goes at the end of its frontend in a file with %s, and comes out whole", (_, text) => {
  const [id, settings] = ['gearshift.shop', { kind: 'haproxy', frontend: 'www' }];
  const site = { hosts: ['shop.test'], key: 'key', holdMs: 0, servers: [] };
  const added = withSite(text, id, settings, site);
  expect(added).toMatch(/bind :80\r?\n\tuse_backend gearshift\.shop /);
  expect(withSite(added, id, settings, site)).toBe(added);
  expect(withoutSite(withSite(added, id, settings, { ...site, key: 'new' }), id, settings)).toBe(text);
});
