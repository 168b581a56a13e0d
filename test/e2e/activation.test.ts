import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { signalProcess } from '../../src/supervise/process-table.ts';
import {
  appYml,
  expectNoneLost,
  gate,
  helperPid,
  hook,
  isAlive,
  NODE_APP,
  processesOf,
  SERVER,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';

const { sandbox, create, deploy } = useAgent();

async function openSocket(app) {
  const socket = new WebSocket(`ws://127.0.0.1:${sandbox.httpPort}/`, { headers: { Host: app.host } });
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  return socket.on('error', () => {});
}

async function ask(socket) {
  socket.send('?');
  return String((await once(socket, 'message'))[0]);
}

async function openEvents(app) {
  const [response] = await once(
    get({ host: '127.0.0.1', port: sandbox.httpPort, path: '/events', headers: { Host: app.host } }),
    'response',
  );
  await once(response, 'data');
  return response.on('error', () => {});
}

test('a broken version never replaces a working one, and the user sees its last lines', async () => {
  const app = await deploy();
  const { pids } = await app.gearStatus();
  const load = app.load();
  const broken = {
    'exited with status 4 before it was ready': 'process.exit(4)',
    'nothing listened': 'setInterval(() => {}, 1000)',
    'GET / answered 500':
      "require('http').createServer((_, r) => r.writeHead(500).end()).listen(process.env.PORT)",
  };
  for (const [reason, code] of Object.entries(broken)) {
    // An exit ends the wait by itself, so it need not race a deadline.
    await app.configure({ ready_timeout: reason.startsWith('exited') ? 60 : 3 });
    const { status, output } = await app.tryRelease({ 'server.js': `console.error('last words'); ${code}` });
    expect(status).toBe(1);
    expect(output).toMatch(new RegExp(`${reason}.*last words.*is still serving`, 's'));
  }
  expect(await app.gearStatus()).toMatchObject({ pids, healthy: true, instances: [{ role: 'serving' }] });
  await expectNoneLost(load, app);
});

test('a version that dies soon after it was ready is reverted to the standby', async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 600 });
  const { pids, deployment } = await app.gearStatus();
  await app.release(version('v2'));
  await app.evaluate("console.error('out of luck'); setTimeout(() => process.exit(9), 50)");
  await expect.poll(app.roles).toEqual(['serving']);
  expect(await app.get()).toBe('v1');
  expect(await app.gearStatus()).toMatchObject({ pids, deployment });
  expect(await app.statuses()).toEqual(['error', 'active']);
  expect(app.file('app-root/repo/server.js')).toContain("'v1'");
  expect((await app.gear('status')).stdout).toMatch(
    /exited with status 9, so traffic went back to.*out of luck/s,
  );
  expect((await app.gear('rollback')).output).toContain('no_rollback_target');
});

test('a version that dies during post_deploy fails the push', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0 });
  await app.commit({ ...version('v2'), ...hook('post_deploy', gate('post')) });
  const push = app.push();
  await app.reached('post');
  for (const pid of (await app.gearStatus()).pids) signalProcess(pid, 'SIGKILL');
  await expect.poll(app.roles).toEqual(['serving']);
  app.open('post');
  expect(await push).toMatchObject({ status: 1, output: expect.stringContaining('so traffic went back') });
  expect([await app.get(), ...(await app.statuses())]).toEqual(['v1', 'error', 'active']);
});

test('a rollback to the standby is a switch, and does not wait for a build', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 600 });
  const { pids } = await app.gearStatus();
  await app.release(version('v2'));
  await app.commit({ ...version('v3'), ...hook('build', gate('build')) });
  const push = app.push();
  await app.reached('build');
  succeeded(await app.gear('deploy', '--rollback'));
  expect([await app.get(), (await app.gearStatus()).pids]).toEqual(['v1', pids]);
  app.open('build');
  succeeded(await push);
  expect(await app.get()).toBe('v3');
});

test('min_available keeps earlier versions running after their window', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0, min_available: 2 });
  await app.release(version('v2'));
  const { pids } = await app.gearStatus();
  await app.release(version('v3'));
  await expect.poll(app.roles).toEqual(['serving', 'standby']);
  succeeded(await app.gear('rollback'));
  expect((await app.gearStatus()).pids).toEqual(pids);
  await app.configure({ min_available: 1 });
  await expect.poll(app.roles).toEqual(['serving']);
});

test('the old instance is stopped only when its last request has ended, and the push does not wait for that', async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0, drain_timeout: 600 });
  const { pids } = await app.gearStatus();
  const slow = app.get('/until/slow');
  await app.reached('slow');
  await app.release(version('v2'));
  await expect.poll(app.roles).toEqual(['leaving', 'serving']);
  expect(await app.get()).toBe('v2');
  app.open('slow');
  expect(await slow).toBe('v1');
  await expect.poll(() => pids.filter(isAlive)).toEqual([]);
});

test('the old instance is not stopped before the router has acknowledged the switch', async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0, drain_timeout: 0 });
  const { pids } = await app.gearStatus();
  const router = helperPid(sandbox, 'router');
  await app.commit(version('v2'));
  process.kill(router, 'SIGSTOP');
  const push = app.push();
  try {
    await expect.poll(app.roles).toEqual(['serving', 'standby']);
    // Whole commands go by, and the old instance is still there.
    for (let turn = 0; turn < 3; turn++) succeeded(await app.gear('status'));
    expect(pids.filter(isAlive)).toEqual(pids);
  } finally {
    process.kill(router, 'SIGCONT');
  }
  succeeded(await push);
  await expect.poll(() => pids.filter(isAlive)).toEqual([]);
});

test('100 WebSockets work through a deploy until they close, and new ones reach the new code', async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0, drain_timeout: 600 });
  const sockets = await Promise.all(Array.from({ length: 100 }, () => openSocket(app)));
  await app.release(version('v2'));
  await expect.poll(app.roles).toEqual(['leaving', 'serving']);
  expect(await Promise.all(sockets.map(ask))).toEqual(Array(100).fill('v1'));
  expect(await ask(await openSocket(app))).toBe('v2');
  for (const socket of sockets) socket.terminate();
  await expect.poll(app.roles).toEqual(['serving']);
});

test('streams that never end are closed at the drain deadline, and a request goes on while the standby runs', {
  tags: 'slow',
}, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 600, drain_timeout: 0.5 });
  const [socket, events] = [await openSocket(app), await openEvents(app)];
  const slow = app.get('/until/slow');
  await app.reached('slow');
  await app.release(version('v2'));
  await expect.poll(() => [socket.readyState, events.destroyed]).toEqual([WebSocket.CLOSED, true]);
  app.open('slow');
  expect(await slow).toBe('v1');
});

test('recreate holds requests, waits for those under way but for no stream, and never runs two instances', async () => {
  const exclusive = appYml('exclusive_data: true');
  const start = { Procfile: 'web: exec flock --nonblock --no-fork "$GEAR_DATA_DIR/lock" node server.js' };
  const app = await deploy({ ...NODE_APP, ...exclusive, ...start }, { drain_timeout: 600 });
  const load = app.load();
  const [socket] = [await openSocket(app), await openEvents(app)];
  const slow = app.get('/until/slow');
  await app.reached('slow');
  await app.commit({ ...version('v2'), ...hook('deploy', gate('deploy')) });
  const push = app.push();
  await expect.poll(app.roles).toEqual(['evicted']);
  app.open('slow');
  expect(await slow).toBe('v1');

  await app.reached('deploy');
  expect(await app.roles()).toEqual([]);
  const held = app.get();
  app.open('deploy');
  succeeded(await push);
  expect([await held, socket.readyState]).toEqual(['v2', WebSocket.CLOSED]);

  const failed = await app.tryRelease({ 'server.js': 'process.exit(1)' });
  expect(failed.output).toMatch(/Starting \w+ again.*is still serving/s);
  await load.reaches('v2', 8);
  await expectNoneLost(load, app);
  expect((await app.gear('config', 'deploy_strategy', 'blue-green')).output).toContain('exclusive_data');
});

test('exclusive_data is refused together with blue-green', async () => {
  const app = await create(
    { ...NODE_APP, ...appYml('exclusive_data: yes') },
    { deploy_strategy: 'blue-green' },
  );
  expect(await app.push()).toMatchObject({ status: 1, output: expect.stringContaining('two writers') });
});

test('HTTP, TCP and script checks decide when an app is ready', async () => {
  const checks = (yaml) => ({ '.gear/configuration/health_checks.yml': yaml });
  const app = await create({ ...NODE_APP, ...checks('path: /healthz') }, { ready_timeout: 3 });
  app.touch('sick-v1');
  expect((await app.push()).output).toContain('GET /healthz answered 503');
  const script = checks('- type: tcp\n- command: echo "no $PORT"; test -e "$GEAR_DATA_DIR/warm"');
  expect((await app.tryRelease(script)).output).toMatch(/the check script exited with status 1 \(no \d+\)/);

  await app.configure({ ready_timeout: 60 });
  app.touch('warm');
  succeeded(await app.push());
  await app.release(checks('health_checks:\n  - { path: /healthz, status: [200, 503] }'));
  await app.release({
    ...checks('type: tcp'),
    'server.js': "require('net').createServer((s) => s.on('error', () => {}).end()).listen(process.env.PORT)",
  });
  expect((await app.gearStatus()).healthy).toBe(true);
});

test('a new version that stops passing its check is reverted', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 600 });
  await app.release({
    ...version('v2'),
    ...appYml('health_checks: { path: /healthz, interval: 0.1, failures: 2 }'),
  });
  app.touch('sick-v2');
  await expect.poll(app.get).toBe('v1');
  expect((await app.status()).notice.text).toContain('failed its health check: GET /healthz answered 503');
});

test.for(["'127.0.0.1'", "'localhost'", 'undefined'])(
  'an app that listens on %s in place of HOST is served',
  { tags: 'slow' },
  async (host) => {
    const app = await deploy({ ...NODE_APP, 'server.js': SERVER.replace('process.env.HOST', host) });
    expect(await app.get()).toBe('v1');
  },
);

test('a crashed instance is started again with growing pauses, and a request waits for it', {
  tags: 'slow',
}, async () => {
  const app = await deploy();
  const kill = async () => {
    const { pids } = await app.gearStatus();
    for (const pid of pids) signalProcess(pid, 'SIGKILL');
    await expect.poll(() => pids.filter(isAlive)).toEqual([]);
  };
  await kill();
  expect(await app.get()).toBe('v1');

  app.touch('crash-v1');
  await kill();
  const pauses = () =>
    [...app.file('app-root/logs/app.log').matchAll(/again in ([\d.]+) s/g)].map(([, pause]) => pause);
  await expect.poll(() => pauses().slice(0, 4)).toEqual(['0.1', '0.2', '0.4', '0.8']);
  expect(await app.status()).toMatchObject({
    state: 'starting',
    notice: { text: expect.stringContaining('v1 cannot start') },
    gears: [{ healthy: false }],
  });
  rmSync(app.data('crash-v1'));
  await expect.poll(app.get).toBe('v1');
});

test('after stop nothing is left, not even a daemon that ignores SIGTERM, and the port is free', async () => {
  const stubborn = `process.on('SIGTERM', () => {}); ${SERVER}`;
  const files = {
    'package.json': JSON.stringify({
      scripts: { start: 'setsid sh -c "trap \'\' TERM; sleep 600" & sh -c "node server.js; true"' },
    }),
    Procfile: 'web: sh -c "npm start; true"',
    'server.js': stubborn,
  };
  const app = await deploy(files, { stop_timeout: 0.5 });
  const { pids, instances } = await app.gearStatus();
  expect(pids.length).toBeGreaterThanOrEqual(4);
  succeeded(await app.gear('stop'));
  expect([pids.filter(isAlive), processesOf(`${app.home}/app-deployments`)]).toEqual([[], []]);
  const [host, port] = instances[0].address.split(':');
  const server = createServer().listen(Number(port), host);
  await once(server, 'listening');
  server.close();
  expect((await app.request()).status).toBe(503);

  succeeded(await app.gear('start'));
  expect(await app.get()).toBe('v1');
});
