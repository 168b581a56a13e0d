import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { DrivenBalancer } from '../../src/balancer/driven.ts';
import { driverFor } from '../../src/balancer/kinds.ts';
import { send } from '../../tools/http.ts';
import { hasCaddy, startCaddy } from '../support/edges.ts';
import { freePort } from '../support/ports.ts';
import { appBehind } from './gears.ts';

describe.skipIf(!hasCaddy)('Caddy', () => {
  let caddy;
  beforeAll(async () => void (caddy = await startCaddy()));
  afterAll(() => caddy.close());
  const config = () => caddy.admin.call('GET', '/config/');
  const behind = (port = caddy.port) =>
    appBehind(
      async (id) =>
        new DrivenBalancer(await driverFor(id, { ...caddy.settings, listen: `127.0.0.1:${port}` })),
      { port },
    );

  test("an app joins the operator's server, rotates with no load, and leaves the configuration as it was", async () => {
    const app = await behind();
    await app.publish();
    const listed = await config();
    await app.publish([app.gears[0].id]);
    expect(await config()).toEqual(listed);
    await expect.poll(app.answering).toEqual([app.gears[1].id]);
    expect((await send({ port: caddy.port })).body).toBe('theirs');
    await app.balancer.remove(app.name);
    expect(await config()).toEqual(caddy.original);
  });

  test('a plain server is made where there is none, even in an empty Caddy, and goes with its last app', async () => {
    await caddy.admin.call('DELETE', '/config/apps');
    onTestFinished(() => caddy.admin.call('POST', '/load', caddy.original));
    const port = await freePort();
    const [one, two] = [await behind(port), await behind(port)];
    await Promise.all([one.publish(), two.publish()]);
    expect(await one.answering()).toHaveLength(2);
    await one.balancer.remove(one.name);
    await expect.poll(two.answering).toHaveLength(2);
    await two.balancer.remove(two.name);
    expect((await config()).apps.http.servers).toEqual({});
  });

  test('a load that fails is reported, and Caddy serves what it served', async () => {
    const squatter = createServer();
    await once(squatter.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void squatter.close());
    const app = await behind(squatter.address().port);
    await expect(app.publish()).rejects.toThrow(/Caddy refused: .*address already in use/);
    expect(await config()).toEqual(caddy.original);
    expect((await send({ port: caddy.port })).body).toBe('theirs');
  });
});
