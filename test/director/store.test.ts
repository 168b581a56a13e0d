import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { storeOf } from '../../src/cli/store-flags.ts';
import { Etcd, under } from '../../src/director/standby/etcd.ts';
import { Lease } from '../../src/director/standby/lease.ts';
import { Store } from '../../src/director/standby/store.ts';
import { Tenure } from '../../src/director/standby/tenure.ts';
import { EtcdServer, hasEtcd } from '../support/etcd.ts';
import { hasOpenssl, selfSigned } from '../support/self-signed.ts';

test('a store is refused if its URL is wrong or would carry secrets in plain text', () => {
  expect(storeOf({ store: 'etcds://a,[::1]:2479/x//y/' }, undefined)).toMatchObject({
    members: [
      { host: 'a', port: 2379 },
      { host: '::1', port: 2479 },
    ],
    prefix: '/x/y/',
  });
  for (const store of ['http://a', 'etcd://', 'etcds://a:0', 'etcds://a,', 'etcds://gear:secret@a'])
    expect(() => storeOf({ store }, undefined)).toThrow(/^The URL of the store is not valid\.$/);
  expect(() => storeOf({ store: 'etcd://10.0.0.5' }, undefined)).toThrow('plain text');
  expect(storeOf({ store: 'etcd://10.0.0.5', allowPlainText: true }, undefined)?.prefix).toBe('/gearshift/');
});

describe.runIf(hasEtcd && hasOpenssl)('with etcd', () => {
  let server, pair;
  beforeAll(async () => {
    server = new EtcdServer();
    pair = selfSigned(server.directory, 'etcd', { address: server.host });
    await server.start([
      `--cert-file=${pair.cert}`,
      `--key-file=${pair.key}`,
      `--trusted-ca-file=${pair.cert}`,
      '--client-cert-auth',
    ]);
  });
  afterAll(async () => {
    await server.stop();
    server.erase();
  });

  async function elected(flags, password?) {
    const options = storeOf(flags, password);
    const etcd = new Etcd(options);
    const [store, lease] = [new Store(etcd, options.prefix), await Lease.take(etcd, 300)];
    onTestFinished(() => lease.revoke());
    await store.campaign('https://leader', lease.id);
    const { leader, written } = await store.look();
    const read = async (name) => (await store.list()).read(name);
    const tenure = new Tenure(store, lease, leader.since, written.revision);
    return { store, lease, leader, tenure, read, won: leader.lease === lease.id };
  }

  test('a leader that has been deposed without knowing it can write nothing', async () => {
    const flags = { store: `etcd://${server.address}/deposed` };
    const first = await elected(flags);
    await first.tenure.put('a.json', 'first');
    expect((await elected(flags)).won).toBe(false);
    await server.call('lease/revoke', { ID: first.lease.id });
    const second = await elected(flags);
    expect([first.lease.held, second.won]).toEqual([true, true]);
    await expect(first.tenure.put('a.json', 'late')).rejects.toMatchObject({ code: 'store_failed' });
    expect([first.lease.held, await second.read('a.json')]).toEqual([false, 'first']);
  });

  test('a write that is sent twice counts once, and cannot land on a later one', async () => {
    const { store, leader, read } = await elected({ store: `etcd://${server.address}/twice` });
    const write = async (text, after) =>
      store.write((await store.putting('a.json', text))[0], text, leader.since, after);
    const revision = await write('one', '0');
    expect(await write('one', '0')).toBe(revision);
    await write('two', revision);
    expect([await write('one', '0'), await read('a.json')]).toEqual([undefined, 'two']);
  });

  test("a document beyond etcd's limit on a request is stored whole, and leaves no parts behind", async () => {
    const { tenure, read } = await elected({ store: `etcd://${server.address}/large` });
    const parts = async () =>
      Number((await server.call('kv/range', { ...under('/large/parts/'), count_only: true })).count ?? 0);
    for (const [bytes, count] of [
      [2_500_000, 3],
      [1_700_000, 2],
      [10, 0],
    ]) {
      const text = randomBytes(bytes).toString('base64');
      await tenure.put('a.json', text);
      expect([(await read('a.json')) === text, await parts()]).toEqual([true, count]);
    }
  });

  test('a member that is down is passed over, and TLS is checked both ways', async () => {
    const store = `etcds://${server.deadAddress},${server.secureAddress}/secure`;
    const client = { storeCert: pair.cert, storeKey: pair.key };
    await expect(elected({ store, ...client })).rejects.toThrow(/self.signed/);
    await expect(elected({ store, storeCa: pair.cert })).rejects.toMatchObject({
      code: 'store_failed',
      message: expect.stringContaining('it wants a client certificate'),
    });
    expect((await elected({ store, storeCa: pair.cert, ...client })).won).toBe(true);
  });

  test('a password is used, and again once etcd has forgotten its token', async () => {
    await server.call('auth/user/add', { name: 'root', password: 'open sesame' });
    await server.call('auth/role/add', { name: 'root' });
    await server.call('auth/user/grant', { user: 'root', role: 'root' });
    await server.call('auth/enable', {});
    const flags = { store: `etcd://root@${server.address}/guarded` };
    await expect(elected(flags, 'wrong')).rejects.toThrow('authentication failed');
    const { tenure, read } = await elected(flags, 'open sesame');
    await server.stop();
    await server.start();
    await tenure.put('a.json', 'later');
    expect(await read('a.json')).toBe('later');
  });
});
