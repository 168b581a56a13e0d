// @module-tag slow
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { signalProcess } from '../../src/supervise/process-table.ts';
import { send } from '../../tools/http.ts';
import { expectNoneLost, json, NODE_APP, succeeded, version } from '../support/agent.ts';
import { build, cookieOf, failsAFifth, newVisitors, PATIENT, shareOf } from '../support/canary.ts';
import { hasCaddy, hasHaproxy, startCaddy, startHaproxy } from '../support/edges.ts';
import { useFleet } from '../support/fleet.ts';

const { fleet, deploy } = useFleet(3);
const STEPS = { ...PATIENT, canary_steps: '20%:0.2s 50%:0.2s 100%:0.2s' };

describe.skipIf(!hasHaproxy || !hasCaddy)('behind every balancer', () => {
  let edges;
  beforeAll(async () => void (edges = [await startHaproxy(), await startCaddy()]));
  afterAll(() => Promise.all(edges.map((edge) => edge.close())));

  test('the split holds, a visitor stays on one side whichever edge and gear it meets, and the header selects', async () => {
    const app = await deploy(2, NODE_APP, PATIENT);
    for (const { flags } of edges) succeeded(await app.gear('edges', 'add', ...flags));
    succeeded(await app.gear('canary', await build(app, version('v2')), '--weight', '25'));
    const ports = [fleet.director.httpPort, ...edges.map(({ loadPort }) => loadPort)];
    const ask = async (port, headers) => (await send({ port, headers: { Host: app.host, ...headers } })).body;
    for (const port of ports) {
      const answers = await newVisitors(port, app.host, 400);
      expect(Math.abs(shareOf(answers, 'v2') - 25)).toBeLessThan(3);
      for (const first of answers.slice(0, 12)) {
        const later = await Promise.all(
          [...ports, ...ports].map((each) => ask(each, { Cookie: cookieOf(first) })),
        );
        expect(new Set(later)).toEqual(new Set([first.body]));
      }
      expect([await ask(port, { 'X-Canary': 'always' }), await ask(port, { 'X-Canary': 'never' })]).toEqual([
        'v2',
        'v1',
      ]);
    }
    const { active, canary } = (await app.status()).canary.sample;
    expect(active.requests + canary.requests).toBe(3 * (400 + 12 * 6));
    succeeded(await app.gear('abort'));
    for (const port of ports) expect(await ask(port, { 'X-Canary': 'always' })).toBe('v1');
  });
});

test('a fleet aborts a failing canary by itself, and promotes a sound one with no failed request, even without its director', async () => {
  const app = await deploy(3, NODE_APP, STEPS);
  const bad = await build(app, failsAFifth('v2'));
  const first = app.load(16);
  expect((await app.gear('canary', bad, '--wait')).output).toMatch(
    /was aborted. [\d.]+% of its \d+ requests failed/,
  );
  await first.stop();
  expect([await app.answers(), (await app.deployments()).map(({ status }) => status)]).toEqual([
    ['v1'],
    ['error', 'active'],
  ]);

  const release = { Procfile: 'web: exec node server.js\nrelease: echo once >>"$MEETING/released"\n' };
  succeeded(await app.gear('canary', await build(app, { ...version('v3'), ...release })));
  const instances = async (role, daemon?) =>
    (await app.gears(daemon)).flatMap((gear) =>
      gear.instances.filter((each) => each.role === role).map(({ pids }) => pids),
    );
  const canaries = await instances('canary');
  await fleet.director.stopAgent('SIGKILL');
  const second = app.load(16);
  const [agent] = fleet.agents;
  expect(await json(app.at(agent, 'canary', '--wait', '--json'))).toMatchObject({ state: 'promoted' });
  await second.stop();
  expect([second.failures, await app.answers(), app.noted('released')]).toEqual([[], ['v3'], ['once']]);
  expect([await instances('serving', agent), canaries.length]).toEqual([canaries, 3]);
});

test('a canary that dies on one gear is aborted on all, and a promotion that fails on one is reverted on all', async () => {
  const app = await deploy(2, NODE_APP, { ...PATIENT, rollout_step: 1 });
  const failsSecond = '#!/bin/sh\nmkdir "$MEETING/first" 2>/dev/null\n';
  const id = await build(app, { ...version('v2'), '.gear/action_hooks/post_deploy': failsSecond });
  const roles = async () => (await app.gears()).flatMap(({ instances }) => instances.map(({ role }) => role));
  succeeded(await app.gear('canary', id, '--weight', '0'));
  const [, gear] = await app.gears();
  for (const pid of gear.instances.find(({ role }) => role === 'canary').pids) signalProcess(pid, 'SIGKILL');
  await expect.poll(roles).toEqual(['serving', 'serving']);
  expect((await app.status()).canary.summary).toContain(`Gear ${gear.id}`);

  const load = app.load();
  succeeded(await app.gear('canary', id, '--weight', '50'));
  expect((await app.gear('promote')).output).toContain('post_deploy');
  expect([await app.answers(), (await app.status()).canary.state]).toEqual([['v1'], 'aborted']);
  await expectNoneLost(load, app);
});

test('a pinned fleet gets new deployments and lets them wait, and a domain reaches one of them on every gear', async () => {
  const app = await deploy(2);
  await app.release(version('v2'));
  succeeded(await app.gear('rollback', '--pin'));
  expect((await app.release(version('v3'))).output).toContain(
    'is built and waits, since the active deployment is pinned',
  );
  const [waiting] = await app.deployments();
  succeeded(await app.gear('domains', 'add', 'next.example.com', '--deployment', waiting.id));
  await app.call('POST', '/scale', { gears: 3 });
  for (const { address } of await app.gears()) {
    const ask = async (Host) => (await send({ port: Number(address.split(':')[1]), headers: { Host } })).body;
    expect([await ask('next.example.com'), await ask(app.host)]).toEqual(['v3', 'v1']);
  }
  expect((await app.request('/', { headers: { Host: 'next.example.com' } })).body).toBe('v3');
  succeeded(await app.gear('activate', waiting.id));
  expect([await app.answers(), (await app.status()).held]).toEqual([['v3'], 'pinned']);
});

test('a canary that cannot be promoted while a host is away says so, and goes on when that is back', async () => {
  const app = await deploy(3, NODE_APP, { ...PATIENT, canary_steps: '50%:0s' });
  succeeded(await app.gear('canary', await build(app, version('v2'))));
  succeeded(await app.gear('start'));
  const [, away] = fleet.agents;
  await away.stopAgent('SIGKILL');
  await newVisitors(fleet.director.httpPort, app.host, 120);
  const { status, output } = await app.gear('canary', '--wait');
  expect([status, output]).toEqual([1, expect.stringContaining('It cannot go on: 1 gear cannot be reached')]);
  await fleet.join(away);
  await expect.poll(async () => (await app.status()).canary.state).toBe('promoted');
});
