import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { expectNoneLost, NODE_APP, processesOf, succeeded, useAgent, version } from '../support/agent.ts';
import {
  BROKEN,
  expectOnly,
  helpers,
  install,
  kill,
  killDaemonMidHandover,
  leftovers,
  newConnections,
  numberedLines,
  startGate,
  upgrade,
  webSocket,
} from './releases.ts';

const { sandbox, deploy } = useAgent();

/** A connection that has been used once. Its next request tells whether it was still open. */
async function idleConnection(app) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  await app.request('/', { agent });
  const closed = () => {
    throw new Error('The idle connection was closed.');
  };
  Object.assign(agent, { createConnection: closed });
  return () => app.request('/', { agent, method: 'POST', body: 'x' });
}

test('two upgrades in a row under load refuse no connection, and lose no request, stream or line of the log', async () => {
  const app = await deploy();
  const [load, stopConnecting] = [app.load(), newConnections(sandbox.httpPort, app.host)];
  const expectEveryLine = await numberedLines(app);
  const [first, postWhenIdle] = [await webSocket(app), await idleConnection(app)];
  const [events] = await once(
    get({
      port: sandbox.httpPort,
      host: '127.0.0.1',
      path: '/events',
      headers: { Host: app.host },
      agent: false,
    }),
    'response',
  );
  const slow = app.get('/until/slow');
  await app.reached('slow');

  await upgrade(sandbox);
  const second = await webSocket(app);
  const release = await upgrade(sandbox);
  await load.reaches('v1', 32);
  expect(helpers(sandbox, 'router')).toHaveLength(3);
  app.open('slow');
  expect([await slow, await first.ask(), await second.ask(), events.resume().destroyed]).toEqual([
    'v1',
    'v1',
    'v1',
    false,
  ]);
  expect(await postWhenIdle()).toMatchObject({ body: 'v1', headers: { connection: 'close' } });

  for (const socket of [first, second]) socket.terminate();
  events.on('error', () => {}).destroy();
  for (const name of ['router', 'log-keeper']) await expectOnly(sandbox, name, release);
  expect([await stopConnecting(), leftovers(sandbox)]).toEqual([[], []]);
  await expectNoneLost(load, app);
  await expectEveryLine();
});

test('a daemon of the same release leaves its helpers as they are', async () => {
  const before = ['router', 'log-keeper'].map((name) => helpers(sandbox, name));
  await sandbox.stopAgent('SIGTERM');
  await sandbox.startAgent();
  expect(['router', 'log-keeper'].map((name) => helpers(sandbox, name))).toEqual(before);
});

test.for(['its successor lives', 'its successor is killed'])(
  'a replaced router follows deploys and holds up their drains, whether or not %s',
  { tags: 'slow' },
  async (fate) => {
    const app = await deploy(NODE_APP, { standby_seconds: 0, drain_timeout: 600 });
    const postWhenIdle = await idleConnection(app);
    const slow = app.get('/until/slow');
    await app.reached('slow');
    const release = await upgrade(sandbox);
    if (fate.endsWith('killed'))
      await kill(helpers(sandbox, 'router').find(({ command }) => command.includes(release)));
    await app.release(version('v2'));
    expect([await app.get(), (await postWhenIdle()).body]).toEqual(['v2', 'v2']);
    // A later daemon finds it too.
    await sandbox.stopAgent('SIGKILL');
    await sandbox.startAgent();
    await app.release(version('v3'));
    await expect.poll(app.roles).toEqual(['leaving', 'serving']);
    app.open('slow');
    expect(await slow).toBe('v1');
    await expect.poll(app.roles).toEqual(['serving']);
    await expectOnly(sandbox, 'router', release);
  },
);

test.for([
  ['exits at once', 'process.exit(1)'],
  ['cannot read what it inherits', "JSON.parse = () => ({ files: 'none' })"],
  ['hangs', 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)'],
])(
  'a new router or log keeper that %s leaves the old one at work',
  { tags: 'slow' },
  async ([how, prelude]) => {
    const app = await deploy();
    const before = ['router', 'log-keeper'].map((name) => helpers(sandbox, name));
    const [load, stopConnecting] = [app.load(), newConnections(sandbox.httpPort, app.host)];
    const expectEveryLine = await numberedLines(app);
    const heard = sandbox.agentOutput.length;
    await upgrade(sandbox, {
      router: prelude,
      'log-keeper': how === 'hangs' ? BROKEN['log-keeper'] : prelude,
    });
    await expect
      .poll(() => sandbox.agentOutput.slice(heard))
      .toMatch(/router of another release goes on.*router\.log/);
    await expect.poll(() => ['router', 'log-keeper'].map((name) => helpers(sandbox, name))).toEqual(before);
    await expectEveryLine();
    await app.release(version('v2'));
    await load.reaches('v2');
    await expectOnly(sandbox, 'router', await upgrade(sandbox));
    expect(await stopConnecting()).toEqual([]);
    await expectNoneLost(load, app);
  },
);

test.for(['router', 'log-keeper'])(
  "the %s's handover goes on when the daemon is killed, and so does the next",
  { tags: 'slow' },
  async (name) => {
    const app = await deploy();
    const [load, stopConnecting] = [app.load(), newConnections(sandbox.httpPort, app.host)];
    const expectEveryLine = await numberedLines(app);
    const alone = await killDaemonMidHandover(sandbox, name);
    alone.gate.open();
    await expectOnly(sandbox, name, alone.release);

    const overtaken = await killDaemonMidHandover(sandbox, name);
    const release = install(sandbox);
    const starting = sandbox.startAgent();
    await load.reaches('v1', 48);
    overtaken.gate.open();
    await starting;
    await expectOnly(sandbox, name, release);
    expect(await stopConnecting()).toEqual([]);
    await expectNoneLost(load, app);
    await expectEveryLine();
  },
);

test('a router that is killed as it hands over is followed by a new one', { tags: 'slow' }, async () => {
  const app = await deploy();
  const [{ pid }] = helpers(sandbox, 'router');
  await sandbox.stopAgent('SIGTERM');
  const gate = startGate(sandbox);
  const release = install(sandbox, { router: gate.prelude });
  const starting = sandbox.startAgent();
  await gate.reached();
  process.kill(pid, 'SIGKILL');
  gate.open();
  await starting;
  await expectOnly(sandbox, 'router', release);
  expect([await app.get(), leftovers(sandbox)]).toEqual(['v1', []]);
});

test('gear down ends a replaced router, and both sides of a handover', { tags: 'slow' }, async () => {
  const app = await deploy();
  const socket = await webSocket(app);
  const closed = once(socket, 'close');
  await upgrade(sandbox);
  const { gate } = await killDaemonMidHandover(sandbox, 'router');
  expect(helpers(sandbox, 'router')).toHaveLength(3);
  const down = sandbox.gear(['down']);
  await closed;
  gate.open();
  succeeded(await down);
  expect([processesOf(sandbox.home), leftovers(sandbox)]).toEqual([[], []]);
});

test('a killed router is back with the routes of every app', async () => {
  const [first, second, stopped] = [
    await deploy(),
    await deploy({ ...NODE_APP, ...version('v2') }),
    await deploy(),
  ];
  await second.configure({ domains: ['second.test'] });
  succeeded(await stopped.gear('stop'));
  await kill(helpers(sandbox, 'router')[0]);
  // The very first answer is right: the router never listens without its routes.
  let answer;
  for (let tries = 0; !answer && tries < 100_000; tries++)
    answer = await send({ port: sandbox.httpPort, headers: { Host: 'second.test' } }).catch(() => {});
  expect([answer.body, await first.get(), (await stopped.request()).status]).toEqual(['v2', 'v1', 503]);
});
