import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { api, gate, hook, json, NODE_APP, succeeded, useAgent } from '../support/agent.ts';
import { post } from '../support/webhooks.ts';

const { sandbox, create, deploy } = useAgent();

const HOOK = hook(
  'webhook',
  `cd "$GEAR_DATA_DIR"
  case $1 in
    fail) echo "it went wrong" >&2; exit 3 ;;
    wait) echo >>waiting; ${gate('hook')} ;;
    hang) sleep 600 ;;
  esac
  printf %s "$2" >argument; cat >input; echo "$1 $GEAR_WEBHOOK_ACTION"`,
);
const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };

test('the webhook hook gets the action and the payload as data, and its output reaches the caller and the log', async () => {
  const app = await deploy({ ...NODE_APP, ...HOOK });
  const { path, url } = await json(app.gear('webhooks', 'create', '--json'));
  expect(url).toBe(`http://127.0.0.1:${sandbox.apiPort}${path}`);
  const got = () => ['argument', 'input'].map((name) => readFileSync(app.data(name), 'latin1'));
  const text = '{"a": "$(touch evaluated) `touch evaluated` &payload=\'; touch evaluated"}\n';

  expect(await post(sandbox, `${path}/sync`, text, FORM)).toMatchObject({
    code: 200,
    data: { output: 'sync sync\n' },
  });
  expect(got()).toEqual([text, text]);
  await post(
    sandbox,
    `${path.replace('/broker/rest', '')}/form`,
    `payload=${encodeURIComponent('{"b": 1}')}`,
    FORM,
  );
  expect(got()).toEqual(['{"b": 1}', '{"b": 1}']);
  await post(sandbox, `${path}/wrapped`, '{"payload": {"c": 2}}');
  expect(got()).toEqual(['{"c":2}', '{"c":2}']);
  for (const bytes of [Buffer.from([0, 255, 10]), Buffer.alloc(1 << 20, 'x')]) {
    expect((await post(sandbox, `${path}/bytes`, bytes)).code).toBe(200);
    expect(got()).toEqual(['', bytes.toString('latin1')]);
  }
  expect(existsSync(app.data('evaluated'))).toBe(false);

  expect(await post(sandbox, `${path}/fail`, '')).toMatchObject({
    code: 422,
    error: { code: 'hook_failed' },
  });
  await expect.poll(async () => (await app.gear('logs')).stdout).toContain('it went wrong');
  expect((await post(sandbox, `${path}/--help`, '')).code).toBe(422);
  expect((await post(sandbox, `${path}/large`, Buffer.alloc(5 << 20))).code).toBe(413);

  const waiting = [1, 2, 3, 4].map(() => post(sandbox, `${path}/wait`, ''));
  await expect
    .poll(() => existsSync(app.data('waiting')) && readFileSync(app.data('waiting')).length)
    .toBe(4);
  expect((await post(sandbox, `${path}/sync`, '')).code).toBe(429);
  app.open('hook');
  expect((await Promise.all(waiting)).map(({ code }) => code)).toEqual([200, 200, 200, 200]);

  await app.configure({ hook_timeout: 0.2 });
  expect((await post(sandbox, `${path}/hang`, '')).error.message).toContain('timed out');
});

test('a payload that is wrapped in a multipart form or in JSON reaches the hook with nothing changed', async () => {
  const app = await deploy({ ...NODE_APP, ...HOOK });
  const { url } = await json(app.gear('webhooks', 'create', '--json'));
  const got = async (body, query = '') => {
    expect((await fetch(`${url}/sync${query}`, { method: 'POST', body })).status).toBe(200);
    return readFileSync(app.data('input'), 'latin1');
  };
  const form = (name, value) => {
    const fields = new FormData();
    fields.set(name, value);
    return fields;
  };

  expect(await got(form('payload', '{"a": 1}'))).toBe('{"a": 1}');
  expect(await got(form('payload', new Blob([Buffer.from([0, 255])])))).toBe('\0\xff');
  expect(await got(form('other', 'x'))).toContain('name="other"');
  expect(
    await got('{ "payload": {"id": 12345678901234567891, "say": "a \\" b \\\\", "c": [ 1.10 ]} }\n'),
  ).toBe('{"id":12345678901234567891,"say":"a \\" b \\\\","c":[1.10]}');
  for (const whole of ['{"payload": 1, "payload": 2}', '{"payload": null}', '{"payload": 1, "b": 2}'])
    expect(await got(whole)).toBe(whole);
  expect([await got(undefined, '?payload=q'), await got('body', '?payload=q')]).toEqual(['q', 'body']);
});

test('a webhook hook that ran and failed is in the audit trail, and a call with a wrong token is not', async () => {
  const app = await deploy({ ...NODE_APP, ...HOOK });
  const { path } = await json(app.gear('webhooks', 'create', '--json'));
  expect((await post(sandbox, `${path}0/sync`, '')).code).toBe(401);
  expect((await post(sandbox, `${path}/fail`, '')).code).toBe(422);
  const runs = async () =>
    (await json(sandbox.gear(['audit', '-a', app.name, '--json']))).filter(({ who }) => who === 'webhook');
  await expect.poll(runs).toMatchObject([{ outcome: 'failed', details: { action: 'fail' } }]);
});

test("a webhook's token is shown once, fits one app, and ends with the webhook or the app", async () => {
  const [app, other] = [await deploy(), await create()];
  const make = () => api(sandbox, 'POST', `/v1/apps/${app.name}/webhooks`, {});
  const [first, second] = [await make(), await make()];
  const call = (name, token) => post(sandbox, `/broker/rest/applications/${name}/webhooks/${token}/go`, '');
  expect(await call(app.name, first.secret)).toMatchObject({
    code: 404,
    error: { message: 'The active deployment has no webhook hook.' },
  });
  const refused = await call(app.name, 'gearhook_wrong');
  expect(refused).toMatchObject({ code: 401, error: { code: 'unauthorized' } });
  expect(await call(other.name, first.secret)).toEqual(refused);
  expect(await call('absent', first.secret)).toEqual(refused);

  const listed = succeeded(await app.gear('webhooks', 'list')).stdout;
  expect(listed).toContain(first.id);
  expect(
    listed + readFileSync(join(sandbox.home, 'webhooks.json'), 'utf8') + sandbox.agentOutput,
  ).not.toContain(first.secret);
  succeeded(await app.gear('webhooks', 'remove', first.id));
  expect(await call(app.name, first.secret)).toEqual(refused);
  expect((await call(app.name, second.secret)).code).toBe(404);
  await api(sandbox, 'DELETE', `/v1/apps/${app.name}`);
  await api(sandbox, 'POST', '/v1/apps', { name: app.name });
  expect(await call(app.name, second.secret)).toEqual(refused);
});
