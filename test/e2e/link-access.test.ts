import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { newKey } from '../../src/gear/record.ts';
import { DIRECTOR_PATH, dial, JOIN_TOKEN_HEADER, PEER_PATH } from '../../src/protocol/handshake.ts';
import { Link } from '../../src/protocol/link.ts';
import { AGENT_ORDERS, APP_ORDERS, HOST_ORDERS } from '../../src/protocol/orders.ts';
import { api } from '../support/agent.ts';
import { closeFleet, newFleet } from '../support/fleet.ts';
import { callAs, routesOf } from '../support/routes.ts';

const fleet = newFleet(2);
const { director } = fleet;
const [web1, web2] = fleet.agents;
const ORDERS = { ...APP_ORDERS, ...HOST_ORDERS, ...AGENT_ORDERS };
const STRANGER = 'feedf00d';

const stored = ({ home }, file) => JSON.parse(readFileSync(join(home, file), 'utf8'));
const mint = async (body) => (await api(director, 'POST', '/v1/tokens', body)).token;
const recordOf = async (name) => {
  const [{ id }] = (await api(director, 'GET', `/v1/apps/${name}`)).gears.filter(({ head }) => head);
  return stored(web1, `records/${id}.json`).record;
};
const outcomeOf = (promise) =>
  promise.then(
    () => 'obeyed',
    ({ code }) => code,
  );
const peerPath = (record) => `${PEER_PATH}/${stored(web1, 'membership.json').id}/${record.id}`;
const later = (record) => ({ ...record, stamp: { term: record.stamp.term + 100, serial: 1, by: STRANGER } });

let shop;
let blog;
let joinToken;

beforeAll(async () => {
  await fleet.start();
  joinToken = await mint({ scope: 'agent' });
  for (const name of ['shop', 'blog']) {
    await api(director, 'POST', '/v1/apps', { name, gears: 2 });
    await api(director, 'PATCH', `/v1/apps/${name}/env`, { set: { PASSWORD: `secret of ${name}` } });
  }
  [shop, blog] = [await recordOf('shop'), await recordOf('blog')];
});
afterAll(() => closeFleet(fleet));

test('no link opens without its own credential, so no order can be given', async () => {
  const tokens = await Promise.all(['read', 'deploy', 'admin'].map((scope) => mint({ scope })));
  const brief = await mint({ scope: 'agent', expires: '1s' });
  await expect.poll(async () => (await callAs(director, brief, 'GET', '/v1/apps')).status).toBe(401);
  const wrong = [
    '',
    ...tokens,
    await mint({ scope: 'admin', app: 'shop' }),
    brief,
    blog.keys.peer,
    shop.keys.edge,
  ];
  const statusOf = async (daemon, path, bearer, more = {}) => {
    const headers = { Connection: 'Upgrade', Upgrade: 'websocket', ...more };
    return (await callAs(daemon, bearer, 'GET', path, { headers })).status;
  };
  for (const credential of [...wrong, shop.keys.peer]) {
    expect(await statusOf(director, DIRECTOR_PATH, credential)).toBe(401);
    expect(await statusOf(director, DIRECTOR_PATH, newKey(), { [JOIN_TOKEN_HEADER]: credential })).toBe(401);
  }
  for (const credential of [...wrong, joinToken, stored(web2, 'membership.json').credential])
    expect(await statusOf(web1, peerPath(shop), credential)).toBe(401);
  expect(await statusOf(web1, DIRECTOR_PATH, newKey(), { [JOIN_TOKEN_HEADER]: joinToken })).toBe(401);
});

test('a link that has not joined has every other order refused', async () => {
  const link = await toDirector(newKey());
  for (const name of Object.keys(ORDERS).filter((each) => each !== 'arrive' && each !== 'join')) {
    const refusal = name in AGENT_ORDERS ? 'forbidden' : 'incompatible';
    expect([name, await outcomeOf(link.line(name, bodyOf(name, shop), {}))]).toEqual([name, refusal]);
  }
  // Nor can it join as another agent.
  const { id } = stored(web1, 'membership.json');
  for (const name of ['arrive', 'join'])
    expect(await outcomeOf(link.line(name, bodyOf(name, shop, { id }), {}))).toBe('unauthorized');
});

test('an agent with no gear of an app can neither change it nor learn its secrets, with any order', async () => {
  const forged = {
    ...later(shop),
    env: {},
    hosts: [...shop.hosts, { id: STRANGER, name: 'stranger', url: '' }],
  };
  const planted = { id: 'planted', scope: 'admin', app: 'shop', created_at: '', sha256: newKey() };
  const heard = [];
  const link = await toDirector(newKey(), async (name, body) => {
    heard.push(body);
    return name === 'survey' ? surveyWith(forged) : null;
  });
  await link.line('join', bodyOf('join', forged, { records: [forged], tokens: [planted] }), {});
  onTestFinished(() => api(director, 'DELETE', '/v1/agents/stranger'));

  const harmless = { changed: 'obeyed', own_apps: 'obeyed' };
  for (const name of Object.keys(ORDERS)) {
    const direct = harmless[name] ?? (name in AGENT_ORDERS ? 'forbidden' : 'incompatible');
    expect([name, await outcomeOf(link.line(name, bodyOf(name, forged), {}))]).toEqual([name, direct]);
    const relayed = bodyOf('relay', shop, { name, body: { fleet: shop.id, ...bodyOf(name, forged) } });
    expect([name, await outcomeOf(link.line('relay', relayed, {}))]).toEqual([name, 'forbidden']);
  }
  for (const stamp of [forged.stamp, { term: 0, serial: 0, by: '' }])
    await link.line('changed', { fleet: shop.id, record: null, stamp }, {});

  expect(await api(director, 'GET', '/v1/apps/shop/env')).toEqual(shop.env);
  expect((await recordOf('shop')).hosts).toEqual(shop.hosts);
  expect((await api(director, 'GET', '/v1/tokens')).map(({ id }) => id)).not.toContain('planted');
  for (const secret of [shop.env.PASSWORD, shop.secret_token, shop.keys.peer, shop.keys.edge])
    expect(JSON.stringify(heard)).not.toContain(secret);
});

test("one app's peer key gives no order about another app, or to the host", async () => {
  const link = await open(web1, peerPath(blog), { Authorization: `Bearer ${blog.keys.peer}` });
  const give = async (name, body) => [name, await outcomeOf(link.line(name, body, {}))];
  for (const name of Object.keys(ORDERS))
    expect(await give(name, bodyOf(name, shop))).toEqual([name, 'forbidden']);
  for (const name of Object.keys({ ...HOST_ORDERS, ...AGENT_ORDERS }))
    expect(await give(name, { ...bodyOf(name, shop), fleet: blog.id })).toEqual([name, 'incompatible']);

  // Nor as the conductor of its own app, by naming the other's gear, record or name.
  const fence = { holder: 'test', term: later(blog).stamp.term };
  const hold = () =>
    new Promise((resolve) => {
      const order = { fleet: blog.id, holder: fence.holder, name: 'A test' };
      link.line('hold', order, { report: () => resolve(true) }).catch(() => resolve(false));
    });
  await expect.poll(hold).toBe(true);
  for (const name of Object.keys(APP_ORDERS).filter((each) => 'gear' in APP_ORDERS[each].body.shape)) {
    const [, outcome] = await give(name, bodyOf(name, shop, { fleet: blog.id, fence }));
    // To remove a gear that the app does not have is to do nothing.
    expect([name, outcome]).toEqual([name, name === 'remove' ? 'obeyed' : 'gear_not_found']);
  }
  for (const record of [
    { ...shop, stamp: later(blog).stamp },
    { ...later(blog), app: 'shop' },
  ])
    expect(await give('store', { fleet: blog.id, fence, record })).toEqual(['store', 'incompatible']);
  const { gears } = await api(director, 'GET', '/v1/apps/shop');
  expect(gears).toMatchObject(shop.gears.map(({ id }) => ({ id, reachable: true })));
});

test("no route takes a join token, and at an agent the director's tokens reach no further than on the director", {
  tags: 'slow',
}, async () => {
  await api(web1, 'POST', '/v1/apps', { name: 'own' });
  const [admin, ofBlog] = [await mint({ scope: 'admin' }), await mint({ scope: 'admin', app: 'blog' })];
  const lesser = { deploy: await mint({ scope: 'read' }), admin: await mint({ scope: 'deploy' }) };
  const routes = (await routesOf(director)).filter(({ scope }) => scope !== 'none');
  for (const { name, method, path, scope, anyApp } of routes) {
    const refused = [lesser[scope], !anyApp && ofBlog].filter(Boolean);
    const calls = [
      ...[joinToken, ...refused].map((token) => [director, token, 'shop']),
      ...refused.map((token) => [web1, token, 'shop']),
      ...(anyApp ? [] : [[web1, admin, 'own']]),
    ];
    for (const [daemon, token, app] of calls)
      expect([name, (await callAs(daemon, token, method, path(app))).status]).toEqual([name, 403]);
  }
});

test("a director's token expires at its agents too, and an agent rejoins with a join token that has expired", async () => {
  const read = (token) => callAs(web1, token, 'GET', '/v1/apps/shop/config');
  expect((await read(await mint({ scope: 'read', expires: '1d' }))).status).toBe(200);
  const [expiredJoin, brief] = [
    await mint({ scope: 'agent', expires: '1s' }),
    await mint({ scope: 'read', expires: '1s' }),
  ];
  await expect.poll(async () => (await read(brief)).body).toContain('The token expired at');
  const headers = { Authorization: `Bearer ${newKey()}`, [JOIN_TOKEN_HEADER]: expiredJoin };
  await expect(open(director, DIRECTOR_PATH, headers)).rejects.toThrow('The token expired at');
  await web2.stopAgent('SIGTERM');
  await fleet.join(web2, expiredJoin);
  await expect
    .poll(() => api(director, 'GET', '/v1/agents'))
    .toMatchObject([{ connected: true }, { connected: true }]);
});

test("an app cannot take another's domain through an agent that does not know of that one", async () => {
  await api(director, 'POST', '/v1/apps', { name: 'solo' });
  onTestFinished(() => api(director, 'DELETE', '/v1/apps/solo'));
  const [{ agent }] = (await api(director, 'GET', '/v1/apps/solo')).gears;
  const token = await mint({ scope: 'admin', app: 'blog' });
  const body = '{"domains": "solo.localhost", "cron": false}';
  const { status } = await callAs(agent === 'web1' ? web2 : web1, token, 'PATCH', '/v1/apps/blog/config', {
    body,
  });
  expect(status).toBe(200);
  await expect
    .poll(() => api(director, 'GET', '/v1/apps/blog/config'))
    .toMatchObject({ cron: false, domains: [] });
  // The director's next change sets the agents right.
  await api(director, 'PATCH', '/v1/apps/blog/config', { cron: true });
  for (const each of [web1, web2])
    expect(await api(each, 'GET', '/v1/apps/blog/config')).toMatchObject({ cron: true, domains: [] });
});

test("a host of one app cannot give it another's name at the director", async () => {
  const { id, credential } = stored(web2, 'membership.json');
  await web2.stopAgent('SIGTERM');
  const renamed = { ...later(later(blog)), app: 'shop' };
  const link = await toDirector(credential, async (name) => (name === 'survey' ? surveyWith(renamed) : null));
  await link.line('join', bodyOf('join', blog, { id, name: 'web2', records: [renamed] }), {});
  await api(director, 'GET', '/v1/apps/blog');
  expect((await api(director, 'GET', '/v1/apps')).map(({ name }) => name)).toEqual(['blog', 'shop']);
});

async function open(daemon, path, headers, obey = async () => null) {
  const url = `http://127.0.0.1:${daemon.apiPort}`;
  const link = await dial(url, path, headers, (socket) => new Link(socket, true, () => 'the daemon', obey));
  onTestFinished(() => link.close());
  return link;
}

function toDirector(credential, obey?) {
  return open(
    director,
    DIRECTOR_PATH,
    { Authorization: `Bearer ${credential}`, [JOIN_TOKEN_HEADER]: joinToken },
    obey,
  );
}

/** A valid body of any order about the record's app, so that none is refused only for its shape. */
function bodyOf(name, record, changes = {}) {
  const host = stored(web1, 'membership.json').id;
  const sha = 'a'.repeat(40);
  const { id, stamp: known } = record;
  const gear = record.gears.find((each) => each.host === host).id;
  const fields = Object.assign(
    {
      fleet: id,
      gear,
      record,
      host,
      known,
      processes: false,
      holder: 'test',
      fence: { holder: 'test', term: 999 },
    },
    {
      key: 'k',
      kind: 'restart',
      afresh: true,
      release: name === 'converge' ? 'no' : false,
      ref: 'main',
      commit: sha,
      deployment: sha,
    },
    { clean: false, hot: false, from: { name: 'upload' }, sibling: null, wanted: 1, lines: 1, follow: false },
    { argv: ['true'], frequency: 'daily', action: 'test', payload: '', patch: '', sha256: '' },
    { id: STRANGER, name: 'stranger', url: '', platform: '', tokens: [], own_apps: [], copies: [] },
    { seconds: 10, first: 0, count: 1 },
    { label: 'test', text: '', records: [], names: [], body: { fleet: id }, stream: false },
  );
  return ORDERS[name].body.parse({ ...fields, ...changes });
}

function surveyWith(record) {
  const { stamp } = record;
  return {
    name: 'any',
    url: '',
    max_keep_deployments: 5,
    term: stamp.term,
    stamp,
    record,
    held_by: null,
    gears: [],
  };
}
