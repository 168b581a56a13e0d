import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MOST_FAILURES } from '../../src/api/attempts.ts';
import { send } from '../../tools/http.ts';
import { Sandbox } from '../../tools/sandbox.ts';
import { api, json, succeeded, useAgent } from '../support/agent.ts';
import { EtcdServer, hasEtcd } from '../support/etcd.ts';
import { callAs, newAddress, signIn, trade } from '../support/routes.ts';
import { filesWith } from '../support/temp.ts';

const { sandbox, create } = useAgent({ flags: ['--name', 'alpha'] });

const origin = () => `http://127.0.0.1:${sandbox.apiPort}`;
const mint = (body) => api(sandbox, 'POST', '/v1/tokens', body);
const call = (token, method, path, body?) =>
  callAs(sandbox, token, method, path, { body: JSON.stringify(body) });
const statusOf = async (...args) => (await call(...args)).status;
const sessionOf = async (token) => JSON.parse((await call(token, 'GET', '/v1/session')).body);
const codeIn = (link) => new URLSearchParams(new URL(link).hash.slice(1)).get('code');
const tokenFrom = async (link) => JSON.parse((await trade(sandbox, codeIn(link))).body).token;
const withoutBrowser = { BROWSER: undefined, DISPLAY: undefined, WAYLAND_DISPLAY: undefined };

test('a link signs in once, with no cookie, and the session is in the trail and in no list or file', async () => {
  const app = await create();
  const { stdout: link, stderr } = succeeded(await app.gear('open', '--print'));
  expect(link).toMatch(new RegExp(`^${origin()}/ui/#code=\\w{48}&app=${app.name}$`));
  expect(stderr).toContain(`ssh -N -L ${sandbox.apiPort}:127.0.0.1:${sandbox.apiPort} `);
  const tokens = await api(sandbox, 'GET', '/v1/tokens');

  const answers = await Promise.all([1, 2, 3].map(() => trade(sandbox, codeIn(link))));
  expect(answers.map(({ status }) => status).sort((a, b) => a - b)).toEqual([200, 401, 401]);
  const { headers, body } = answers.find(({ status }) => status === 200);
  expect([headers['set-cookie'], headers['cache-control']]).toEqual([undefined, 'no-store']);
  const { token } = JSON.parse(body);
  const { who, expires_at, ...session } = await sessionOf(token);
  expect(session).toEqual({ scope: 'deploy', app: null, daemon: { kind: 'agent', name: 'alpha' } });
  expect(who).toMatch(/^session \w{8} of local$/);
  expect((Date.parse(expires_at) - Date.now()) / 3_600_000).toBeCloseTo(12, 0);
  expect(await statusOf(token, 'POST', `/v1/apps/${app.name}/abort`)).toBe(200);
  expect(await statusOf(token, 'GET', `/v1/apps/${app.name}/env`)).toBe(403);
  expect(await api(sandbox, 'GET', '/v1/tokens')).toEqual(tokens);
  expect(filesWith([token, codeIn(link)], sandbox.home)).toEqual([]);

  expect(await statusOf(token, 'DELETE', '/v1/session')).toBe(200);
  expect((await sessionOf(token)).error).toMatchObject({
    code: 'unauthorized',
    hint: expect.stringContaining('gear open'),
  });
  const trail = (await api(sandbox, 'GET', '/v1/audit')).filter((entry) => entry.who === who);
  expect(trail.map(({ action }) => action)).toEqual(['session open', 'abort', 'env list', 'session end']);
});

test('a session has no more than its maker, makes no others, and ends with it', async () => {
  const [app, other] = [await create(), await create()];
  const maker = await mint({ scope: 'read', app: app.name, name: 'ada', expires: '1h' });
  const env = { GEAR_URL: origin(), GEAR_TOKEN: maker.token };
  const open = (...flags) => sandbox.gear(['open', '--json', ...flags], { env });
  const [token, unused] = [await tokenFrom((await json(open())).url), await json(open())];
  expect(await sessionOf(token)).toMatchObject({
    who: expect.stringContaining(`of token ${maker.id} (ada)`),
    scope: 'read',
    app: app.name,
    expires_at: maker.expires_at,
  });
  expect(await statusOf(token, 'GET', `/v1/apps/${other.name}`)).toBe(403);
  expect(await statusOf(token, 'POST', '/v1/session/codes')).toBe(403);
  for (const body of [{ scope: 'deploy' }, { app: other.name }])
    expect(await statusOf(maker.token, 'POST', '/v1/session/codes', body)).toBe(403);
  expect(await statusOf(maker.token, 'DELETE', '/v1/session')).toBe(400);
  expect(await sessionOf(maker.token)).toMatchObject({ who: `token ${maker.id} (ada)`, scope: 'read' });

  const admin = await mint({ scope: 'admin' });
  expect(await statusOf(admin.token, 'POST', '/v1/session/codes', { scope: 'admin' })).toBe(400);
  expect(await statusOf(admin.token, 'POST', '/v1/session/codes', { app: 'absent' })).toBe(404);
  expect((await sessionOf(await signIn(sandbox, admin.token, { scope: 'read' }))).scope).toBe('read');

  await sandbox.stopAgent('SIGKILL');
  await sandbox.startAgent('--name', 'alpha');
  expect(await statusOf(token, 'GET', '/v1/apps')).toBe(200);
  expect((await trade(sandbox, unused.code)).status).toBe(401);
  const { code } = await json(open());
  await api(sandbox, 'DELETE', `/v1/tokens/${maker.id}`);
  expect([await statusOf(token, 'GET', '/v1/apps'), (await trade(sandbox, code)).status]).toEqual([401, 401]);
});

test('the session of an SSH key ends with the key', async () => {
  const key = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA';
  const [{ id }] = await api(sandbox, 'POST', '/v1/keys', { key, scope: 'read' });
  const forced = /^.*command="(.*?)".*$/m.exec(
    readFileSync(join(sandbox.home, 'ssh/.ssh/authorized_keys'), 'utf8'),
  )[1];
  const { stdout: link } = succeeded(
    await sandbox.run(['sh', '-c', forced], { env: { SSH_ORIGINAL_COMMAND: 'open' } }),
  );
  const token = await tokenFrom(link);
  expect(await sessionOf(token)).toMatchObject({
    who: expect.stringContaining(`of key ${id}`),
    scope: 'read',
  });
  await api(sandbox, 'DELETE', `/v1/keys/${id}`);
  expect(await statusOf(token, 'GET', '/v1/apps')).toBe(401);
});

test.runIf(hasEtcd)(
  'a link leads to the leading director, and its session holds at the next one',
  { tags: 'slow' },
  async () => {
    const etcd = new EtcdServer();
    const directors = [1, 2].map(() => Object.assign(new Sandbox(), { daemon: 'director' }));
    const [leader, standby] = directors;
    onTestFinished(async () => {
      await Promise.all(directors.map((director) => director.close())).finally(() => etcd.stop());
      etcd.erase();
    });
    const becomes = ({ apiPort }, role) =>
      expect.poll(async () => (await send({ port: apiPort, path: '/healthz' })).body.trim()).toBe(role);
    await etcd.start();
    await leader.startAgent('--store', `etcd://${etcd.address}/fleet`);
    await becomes(leader, 'ok');
    await standby.startAgent('--store', `etcd://${etcd.address}/fleet`);

    const urls = [standby, leader].map(({ apiPort }) => `http://127.0.0.1:${apiPort}`);
    const env = {
      GEAR_URL: urls.join(),
      GEAR_TOKEN: (await api(leader, 'POST', '/v1/tokens', { scope: 'read' })).token,
    };
    const { url, code } = await json(standby.gear(['open', '--json'], { env }));
    expect(url).toBe(`${urls[1]}/ui/#code=${code}`);
    expect((await standby.gear(['open'])).stderr).toContain(`The leader is ${urls[1]}`);
    expect((await callAs(standby, undefined, 'GET', '/')).status).toBe(302);
    const { token } = JSON.parse((await trade(leader, code)).body);
    await leader.stopAgent('SIGTERM');
    await becomes(standby, 'ok');
    expect((await callAs(standby, token, 'GET', '/v1/session')).status).toBe(200);
  },
);

test("another site's page can neither trade a code nor read an answer", async () => {
  const { code } = await api(sandbox, 'POST', '/v1/session/codes');
  const headers = { Origin: 'http://shop.localhost:8080', 'Access-Control-Request-Method': 'POST' };
  const answers = [
    await trade(sandbox, code, { headers: { ...headers, 'Content-Type': 'text/plain; application/json' } }),
    await trade(sandbox, code, { headers }),
    await callAs(sandbox, undefined, 'OPTIONS', '/v1/session', { headers }),
    await trade(sandbox, code, { headers: { ...headers, 'Content-Type': 'application/json' } }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([400, 400, 401, 200]);
  expect(answers.flatMap((answer) => Object.keys(answer.headers)).join()).not.toMatch(/access-control/);
});

test('wrong codes are limited, and so are the codes of one token', async () => {
  const [localAddress, { token }] = [newAddress(), await mint({ scope: 'read' })];
  const statuses = async (attempt) =>
    (await Promise.all(Array.from({ length: MOST_FAILURES + 1 }, attempt))).map(({ status }) => status);
  expect(new Set(await statuses(() => trade(sandbox, 'wrong', { localAddress })))).toEqual(
    new Set([401, 429]),
  );
  expect(new Set(await statuses(() => call(token, 'POST', '/v1/session/codes')))).toEqual(
    new Set([201, 429]),
  );
  const { code } = await api(sandbox, 'POST', '/v1/session/codes');
  expect((await trade(sandbox, code, { localAddress })).status).toBe(200);
});

test('the browser gets the code by a redirect and not as an argument, and with no browser the link is printed', async () => {
  const [browser, seen] = [join(sandbox.root, 'xdg-open'), join(sandbox.root, 'seen')];
  const script = `fetch(process.argv[2], { redirect: 'manual' }).then(({ headers }) =>
    require('node:fs').writeFileSync('${seen}', JSON.stringify([process.argv.slice(2), headers.get('location')])))`;
  writeFileSync(browser, `#!${process.execPath}\n${script}\n`, { mode: 0o755 });
  const desktop = { ...withoutBrowser, DISPLAY: ':0', PATH: `${sandbox.root}:${process.env.PATH}` };
  const open = async (env) =>
    succeeded(
      await sandbox.gear(['open'], { env: { SSH_CONNECTION: undefined, SSH_TTY: undefined, ...env } }),
    );

  expect((await open(desktop)).output).toBe(`Opened ${origin()}/ui/ in your browser.`);
  await expect.poll(() => readFileSync(seen, 'utf8')).toContain('#code=');
  const [args, link] = JSON.parse(readFileSync(seen, 'utf8'));
  expect(args).toEqual([expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+\/$/)]);
  expect((await sessionOf(await tokenFrom(link))).scope).toBe('deploy');

  const others = [
    withoutBrowser,
    { ...desktop, SSH_CONNECTION: 'a' },
    { BROWSER: 'false' },
    { BROWSER: '/no' },
  ];
  for (const { stdout } of await Promise.all(others.map(open)))
    expect((await trade(sandbox, codeIn(stdout))).status).toBe(200);
});

test('the address of the API leads to the dashboard', async () => {
  expect(await call(undefined, 'GET', '/')).toMatchObject({ status: 302, headers: { location: '/ui/' } });
});
