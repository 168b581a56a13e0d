import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { extract } from 'tar';
import { expect, onTestFinished } from 'vitest';
import WebSocket from 'ws';
import { dial } from '../../src/protocol/control-link.ts';
import { send } from '../../tools/http.ts';
import { PROJECT } from '../../tools/sandbox.ts';
import { isAlive, processesOf } from '../support/agent.ts';

const PROGRAMS = { router: 'dist/router/main.js', 'log-keeper': 'dist/supervise/log-keeper-main.js' };
export const BROKEN = { router: 'process.exit(1)', 'log-keeper': 'process.exit(1)' };
let count = 0;

/** Makes the sandbox's `gear` a copy of the package whose helpers differ, and begin with the code given for them. */
export function install(sandbox, preludes = {}) {
  const root = join(sandbox.root, `release-${++count}`);
  for (const part of ['dist', 'assets', 'package.json'])
    cpSync(join(PROJECT, part), join(root, part), { recursive: true });
  for (const [name, program] of Object.entries(PROGRAMS)) {
    const path = join(root, program);
    writeFileSync(path, `'use strict'; // ${count}\n${preludes[name] ?? ''};\n${readFileSync(path, 'utf8')}`);
  }
  sandbox.command = [process.execPath, join(root, 'dist/cli/main.js')];
  return `${root}/`;
}

export async function upgrade(sandbox, preludes?) {
  await sandbox.stopAgent('SIGTERM');
  const release = install(sandbox, preludes);
  await sandbox.startAgent();
  return release;
}

/** A prelude that stops a helper as it starts, until `open` is called. */
export function startGate(sandbox) {
  const path = join(sandbox.root, `gate-${++count}`);
  const open = () => writeFileSync(`${path}.open`, '');
  onTestFinished(open);
  return {
    prelude: `require('fs').writeFileSync('${path}.reached', '');
      while (!require('fs').existsSync('${path}.open')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)`,
    reached: () => expect.poll(() => existsSync(`${path}.reached`)).toBe(true),
    open,
  };
}

/** A home's running helpers of one kind. */
export const helpers = (sandbox, name) => processesOf(join(sandbox.home, `run/${name}.sock`));

export async function kill({ pid }) {
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => isAlive(pid)).toBe(false);
}

export const expectOnly = (sandbox, name, release) =>
  expect.poll(() => helpers(sandbox, name).map(({ command }) => command.includes(release))).toEqual([true]);

/** Starts the helpers of the first release as its agent did. The fixture has their code, but for zod. */
export async function startFirstHelpers(sandbox) {
  const root = join(sandbox.root, `first-${++count}`);
  mkdirSync(root);
  extract({ file: 'test/fixtures/first-helpers.tar.gz', cwd: root, sync: true });
  symlinkSync(join(PROJECT, 'node_modules'), join(root, 'node_modules'));
  for (const name of Object.keys(PROGRAMS)) {
    const [lock, socket] = ['lock', 'sock'].map((kind) => join(sandbox.home, `run/${name}.${kind}`));
    const command = ['--nonblock', '--no-fork', lock, process.execPath, join(root, `${name}.mjs`), socket];
    spawn('flock', command, { detached: true, stdio: 'ignore' }).unref();
    await expect.poll(async () => (await dial(socket))?.socket.destroy()).toBeDefined();
  }
  return `${root}/`;
}

/** POSTs without pause, each on a new connection. The result gives the failures, once stopped. */
export function newConnections(port, host) {
  const failures = [];
  let [stopping, served] = [false, 0];
  const keepConnecting = async () => {
    for (let turn = 0; !stopping && turn < 20_000; turn++) {
      const { status } = await send({ port, method: 'POST', headers: { Host: host } }).catch((error) => ({
        status: error.code,
      }));
      if (status === 200) served++;
      else failures.push(status);
    }
  };
  const running = Promise.all([keepConnecting(), keepConnecting()]);
  const stop = async () => {
    stopping = true;
    await running;
    return served > 0 ? failures : ['none was served'];
  };
  onTestFinished(async () => {
    await stop();
  });
  return stop;
}

export const leftovers = (sandbox) =>
  readdirSync(join(sandbox.home, 'run')).filter((name) => name.includes('.sock.'));

export async function webSocket(app) {
  const socket = new WebSocket(`ws://127.0.0.1:${app.sandbox.httpPort}`, { headers: { Host: app.host } });
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  const ask = async () => {
    socket.send('?');
    return String((await once(socket, 'message'))[0]);
  };
  return Object.assign(socket, { ask });
}

/** Has the app print numbered lines, each in two writes. The result checks that the log has every one, whole. */
export async function numberedLines(app) {
  await app.evaluate(`let line = 0;
    fs.writeSync(1, 'line ');
    globalThis.counting = setInterval(() => fs.writeSync(1, ++line + '\\nline '), 2);
    globalThis.last = () => (fs.writeSync(1, ++line + '\\n'), line);`);
  return async (mend = (text) => text) => {
    const count = Number(await app.evaluate('clearInterval(counting); return last()'));
    const logged = () => mend(app.file('app-root/logs/app.log').replace(/^\S+ \S+ \S+: /gm, ''));
    await expect.poll(logged).toContain(`line ${count}\n`);
    expect(logged().match(/^line.*/gm)).toEqual(
      Array.from({ length: count }, (_, index) => `line ${index + 1}`),
    );
  };
}

/** Leaves a handover under way, with its daemon dead. */
export async function killDaemonMidHandover(sandbox, name) {
  await sandbox.stopAgent('SIGTERM');
  const gate = startGate(sandbox);
  const release = install(sandbox, { [name]: gate.prelude });
  const starting = sandbox.startAgent().catch(() => {});
  await gate.reached();
  await sandbox.stopAgent('SIGKILL');
  await starting;
  return { gate, release };
}
