import { Validator } from '@seriousme/openapi-schema-validator';
import Ajv from 'ajv/dist/2020.js';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { api, succeeded } from '../support/agent.ts';
import { tgzOf } from '../support/archives.ts';
import { bareApi } from '../support/bare-api.ts';
import { closeFleet, newFleet, scaledApp } from '../support/fleet.ts';
import { callAs, routesOf } from '../support/routes.ts';
import { directoryWith } from '../support/temp.ts';

const fleet = newFleet(1);
const { director } = fleet;
const [agent] = fleet.agents;
const NDJSON = 'application/x-ndjson';

beforeAll(() => fleet.start());
afterAll(() => closeFleet(fleet));

test('the OpenAPI document is valid, and has every route that is served', async () => {
  const document = await api(director, 'GET', '/v1/openapi.json');
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  expect(validator.version).toBe('3.1');
  // It throws for a reference that leads nowhere.
  validator.resolveRefs();

  const routes = await routesOf(director);
  const { hono } = await bareApi(directoryWith());
  const served = hono.routes
    .filter(({ method, path }) => method !== 'ALL' || path !== '/*')
    .map(({ method, path }) => `${method} ${path.replace(/:(\w+)(\{.*?\})?/g, '{$1}')}`);
  expect(routes.map(({ name }) => name).sort()).toEqual(served.sort());
  expect(new Set(routes.map(({ operation }) => operation.operationId)).size).toBe(routes.length);

  const upload = document.paths['/v1/apps/{app}/deploy/artifact'].put;
  expect(upload.requestBody.content).toHaveProperty(['application/octet-stream']);
  expect(upload.parameters.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['app', 'sha256', 'step']),
  );
});

test("a director's real answers match their schemas", async () => {
  const app = await scaledApp(fleet, 'shop', 2, { 'index.html': 'v1' });
  succeeded(await app.push());
  const { call, everyGet } = await checkedClient(director, 'shop');
  await app.commit({ 'index.html': 'v2' });
  succeeded(await app.push('main:next'));
  const { id } = await call('POST /v1/apps/{app}/build', { ref: 'next' });
  await call('POST /v1/apps/{app}/distribute', { id });
  await call('POST /v1/apps/{app}/plan', { action: 'activate', id, step: '50%' });
  await call('POST /v1/apps/{app}/plan', { action: 'scale', gears: 3 });
  await call('POST /v1/apps/{app}/activate', { id, step: 1 }, NDJSON);
  const gear = (await app.gears())[1].id;
  for (const action of ['rotate-out', 'rotate-in', 'head'])
    await call(`POST /v1/apps/{app}/${action}`, { gear });
  await call('POST /v1/apps/{app}/scale', { gears: 1 });
  expect(await everyGet()).toEqual(expect.arrayContaining(['/v1/agents', '/v1/apps/{app}/rollout']));
});

test("an agent's real answers match their schemas", async () => {
  const { call, everyGet } = await checkedClient(agent, 'blog');
  await call('POST /v1/apps', { name: 'blog', type: 'binary' });
  await call('PATCH /v1/apps/{app}/config', { standby_seconds: '5', domains: 'a.example, b.example' });
  await call('PATCH /v1/apps/{app}/env', { set: { A: 'b' }, unset: [] });
  await call('PUT /v1/apps/{app}/deploy/artifact', tgzOf({ 'index.html': 'v1' }), NDJSON);
  await call('POST /v1/apps/{app}/prepare/artifact', tgzOf({ 'index.html': 'v2' }));
  await call('POST /v1/apps/{app}/run', Buffer.from('{"argv": ["cat"]}\nhello'), NDJSON);
  await call('POST /v1/apps/{app}/cron', { frequency: 'daily' });
  await call('POST /v1/apps/{app}/abort');
  await call('POST /v1/tokens', { scope: 'read', name: 'ci', expires: '1d' });
  await call('POST /v1/session', { code: (await call('POST /v1/session/codes', { app: 'blog' })).code });
  const ofApp = ['verify', 'traffic', 'commits', 'builds'].map((name) => `/v1/apps/{app}/${name}`);
  expect(await everyGet()).toEqual(expect.arrayContaining(['/v1/audit', '/v1/session', ...ofApp]));
  await call('POST /v1/apps/{app}/stop');
  await call('DELETE /v1/apps/{app}');
});

/** Holds each body and each answer to the daemon's own document, which must also name every field of an answer. */
async function checkedClient(daemon, app) {
  const document = await api(daemon, 'GET', '/v1/openapi.json');
  const { token } = await api(daemon, 'POST', '/v1/tokens', { scope: 'admin' });
  const routes = await routesOf(daemon);
  const closed = (schema) => withoutUnknownFields(schema, document.components.schemas);
  const ajv = new Ajv({ strict: false, formats: { 'date-time': /^\d{4}-\d\d-\d\dT[\d:.]+Z$/ } });
  ajv.addSchema(closed({ components: document.components }), 'api');
  const hold = (name, schema, value) => {
    const check = ajv.compile(closed(schema));
    expect(check(value) ? null : { name, value, errors: check.errors }).toBeNull();
  };

  const exchange = async ({ name, method, path, operation }, body?, accept = 'application/json') => {
    const upload = Buffer.isBuffer(body);
    if (body && !upload) hold(name, operation.requestBody.content['application/json'].schema, body);
    const headers = { Accept: accept, ...(body && !upload && { 'Content-Type': 'application/json' }) };
    const options = { body: upload ? body : JSON.stringify(body), headers };
    const answer = await callAs(daemon, token, method, path(app), options);
    const listed = operation.responses[answer.status] ?? operation.responses.default;
    const { content } = listed.$ref ? document.components.responses[listed.$ref.split('/').at(-1)] : listed;
    const type = answer.headers['content-type'].split(';')[0];
    expect(Object.keys(content).map((key) => `${name}: ${key.split(';')[0]}`)).toContain(`${name}: ${type}`);
    if (!content[type]?.schema) return { status: answer.status };
    const lines = type === NDJSON ? answer.body.split('\n').filter(Boolean) : [answer.body];
    for (const line of lines) hold(name, content[type].schema, JSON.parse(line));
    return { status: answer.status, value: JSON.parse(lines.at(-1)) };
  };
  return {
    call: async (name, body?, accept?) => {
      const { status, value } = await exchange(
        routes.find((route) => route.name === name),
        body,
        accept,
      );
      expect([name, status < 300, value.error?.code]).toEqual([name, true, undefined]);
      return value;
    },
    /** Returns those that succeeded. The others' errors are checked too. */
    everyGet: async () => {
      const worked = [];
      for (const route of routes.filter(({ method }) => method === 'GET'))
        if ((await exchange(route)).status === 200) worked.push(route.template);
      return worked;
    },
  };
}

function withoutUnknownFields(schema, named) {
  const resolved = (part) => (part.$ref ? named[part.$ref.split('/').at(-1)] : part);
  // Each part of an intersection would refuse the other's fields.
  const joined = (parts) => ({
    type: 'object',
    properties: Object.assign({}, ...parts.map(({ properties }) => properties)),
    required: parts.flatMap(({ required = [] }) => required),
  });
  const text = JSON.stringify(schema, (_, value) =>
    value?.allOf ? joined(value.allOf.map(resolved)) : value,
  );
  return JSON.parse(text.replaceAll('"#/components', '"api#/components'), (_, value) =>
    value?.type === 'object' && value.properties ? { additionalProperties: false, ...value } : value,
  );
}
