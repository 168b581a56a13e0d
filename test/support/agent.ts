import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, vi } from 'vitest';
import { send } from '../../tools/http.ts';
import { Load } from '../../tools/load.ts';
import { Sandbox, succeeded } from '../../tools/sandbox.ts';

export { succeeded };

export const SERVER = readFileSync('test/fixtures/server.cjs', 'utf8');
export const NODE_APP = { 'package.json': '{}', 'server.js': SERVER };

export const hook = (name, script) => ({ [`.gear/action_hooks/${name}`]: `#!/bin/sh\n${script}\n` });
export const appYml = (text) => ({ '.gear/configuration/application.yml': text });
export const version = (name) => ({ 'server.js': SERVER.replace("'v1'", `'${name}'`) });

/** A line of shell that says it was reached and then waits until the test opens it. */
export const gate = (name) =>
  `touch "$GEAR_DATA_DIR/${name}.reached"; until [ -e "$GEAR_DATA_DIR/${name}.open" ]; do sleep 0.02; done`;

/** One agent for a file's tests. At the end, `gear down` must leave no process behind. */
export function useAgent({
  usesRegistry = false,
  flags = [],
  start = (sandbox) => sandbox.startAgent(...flags),
} = {}) {
  const sandbox = new Sandbox();
  if (usesRegistry) sandbox.env.NODE_EXTRA_CA_CERTS = process.env.REGISTRY_CA_CERTS;
  const loads = [];
  const apps = [];
  let count = 0;
  beforeAll(() => start(sandbox));
  afterEach(async () => {
    await Promise.all(loads.splice(0).map((load) => load.stop()));
    // So that a test which fails while its agent is away does not fail the next ones.
    if (sandbox.agent.exitCode !== null || sandbox.agent.signalCode !== null) await start(sandbox);
    for (const { name } of apps.splice(0)) await api(sandbox, 'DELETE', `/v1/apps/${name}`);
  });
  afterAll(async () => {
    await sandbox.close();
    await vi.waitFor(() => expect(processesOf(sandbox.root)).toEqual([]), 20_000);
    expect(sandbox.agentOutput).not.toMatch(/ failed: \w*Error\b|Warning:/);
  });

  const create = async (files = NODE_APP, config = {}, template?) => {
    const tree = await sandbox.createApp(`app-${++count}`, files, template);
    const app = await driver(tree, loads);
    apps.push(app);
    await app.configure(config);
    return app;
  };
  const deploy = async (files = NODE_APP, config = {}, template?) => {
    const app = await create(files, config, template);
    succeeded(await app.push());
    return app;
  };
  const binary = (config = {}) => create({}, { deployment_type: 'binary', ...config });
  return { sandbox, create, deploy, binary };
}

/** For a test that needs something of the machine. It is skipped, and says why, unless this is CI. */
export function needs(what, argv) {
  const present = spawnSync(argv[0], argv.slice(1)).status === 0;
  if (!present && process.env.CI) throw new Error(`CI needs ${what}.`);
  if (!present) console.warn(`Skipping the tests that need ${what}.`);
  return present;
}

export const json = async (outcome) => JSON.parse(succeeded(await outcome).stdout);

export async function api(sandbox, method, path, body?) {
  const socketPath = join(sandbox.home, 'run/agent.sock');
  return JSON.parse((await send({ socketPath, method, path, body: body && JSON.stringify(body) })).body);
}

async function driver(tree, loads) {
  const { sandbox, name } = tree;
  const path = `/v1/apps/${name}`;
  const status = () => api(sandbox, 'GET', path);
  const { home } = (await status()).gears[0];
  const data = (file) => join(home, 'app-root/data', file);
  const lines = (file) =>
    existsSync(data(file)) ? readFileSync(data(file), 'utf8').trimEnd().split('\n') : [];
  const host = `${name}.localhost`;
  const request = (url = '/', options = {}) =>
    send({ port: sandbox.httpPort, path: url, ...options, headers: { Host: host, ...options.headers } });
  return Object.assign(tree, {
    home,
    host,
    data,
    status,
    request,
    get: async (url = '/') => (await request(url)).body,
    evaluate: async (body) => (await request('/eval', { method: 'POST', body })).body,
    gearStatus: async () => (await status()).gears[0],
    roles: async () => (await status()).gears[0].instances.map(({ role }) => role).sort(),
    deployments: () => api(sandbox, 'GET', `${path}/deployments`),
    statuses: async () => (await api(sandbox, 'GET', `${path}/deployments`)).map((d) => d.status),
    /** Poll it: an app may be ready, and its deploy over, before its last line has been read. */
    logs: async () => succeeded(await tree.gear('logs')).stdout,
    onDisk: () => readdirSync(join(home, 'app-deployments')).sort(),
    file: (file) => readFileSync(join(home, file), 'utf8'),
    /** A file of the work tree. */
    read: (file) => readFileSync(join(tree.path, file), 'utf8'),
    lines,
    /** The requests that the app has run. */
    orders: () => lines('orders.log'),
    touch: (file) => writeFileSync(data(file), ''),
    reached: (gateName) => expect.poll(() => existsSync(data(`${gateName}.reached`))).toBe(true),
    open: (gateName) => writeFileSync(data(`${gateName}.open`), ''),
    head: async (ref = 'HEAD') => (await tree.git('rev-parse', ref)).stdout,
    remoteRefs: async () => succeeded(await tree.git('ls-remote', '--refs', 'gear')).stdout,
    async configure(settings) {
      expect(await api(sandbox, 'PATCH', `${path}/config`, settings)).not.toHaveProperty('error');
    },
    /** Gives bytes to a command as its standard input. */
    pipe: (input, ...args) => sandbox.gear([...args, '-a', name], { input }),
    async tryRelease(files) {
      await tree.commit(files);
      return tree.push();
    },
    async release(files) {
      await tree.commit(files);
      return succeeded(await tree.push());
    },
    load(connections = 8, domain = host) {
      loads.push(new Load(sandbox.httpPort, domain, connections));
      return loads.at(-1);
    },
  });
}

/** Stops the load, and checks that every request was answered and that the app ran each exactly once. */
export async function expectNoneLost(load, app) {
  await load.stop();
  expect(load.failures).toEqual([]);
  expect(load.served.length).toBeGreaterThan(0);
  expect(app.orders().toSorted()).toEqual(load.served.toSorted());
}

/** Live processes whose command line, environment or working directory mentions `text`. */
export function processesOf(text) {
  return readdirSync('/proc').flatMap((pid) => {
    try {
      const command = readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ');
      const traces = [
        command,
        readFileSync(`/proc/${pid}/environ`, 'utf8'),
        readlinkSync(`/proc/${pid}/cwd`),
      ];
      return traces.some((trace) => trace.includes(text)) ? [{ pid: Number(pid), command }] : [];
    } catch {
      return [];
    }
  });
}

export function helperPid(sandbox, name) {
  return processesOf(join(sandbox.home, `run/${name}.sock`))[0]?.pid;
}

/** A process shows as a zombie while its other threads are still ending, and until then its port takes connections. */
export function isAlive(pid) {
  try {
    return !/^State:\s+[ZX].*^Threads:\s+[01]$/ms.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}
