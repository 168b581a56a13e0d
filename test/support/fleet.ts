import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, vi } from 'vitest';
import { signalProcess } from '../../src/supervise/process-table.ts';
import { Fleet } from '../../tools/fleet.ts';
import { send } from '../../tools/http.ts';
import { Load } from '../../tools/load.ts';
import { api, isAlive, NODE_APP, processesOf, succeeded } from './agent.ts';

export const newFleet = (agents) => new Fleet(agents);

/** `gear down` in every home must leave no process behind, and no daemon may have met an error that it did not expect. */
export async function closeFleet(fleet) {
  await fleet.close();
  await vi.waitFor(() => expect(fleet.all.flatMap(({ root }) => processesOf(root))).toEqual([]), 20_000);
  expect(fleet.all.map(({ agentOutput }) => agentOutput).join('\n')).not.toMatch(
    / failed: \w*Error\b|Warning:|\n +at /,
  );
}

/** A fleet for one test, which may leave it in any state. */
export async function ownFleet(agents) {
  const fleet = newFleet(agents);
  onTestFinished(() => closeFleet(fleet));
  await fleet.start();
  return fleet;
}

/** One fleet for a file's tests. */
export function useFleet(agents) {
  const fleet = newFleet(agents);
  let count = 0;
  beforeAll(() => fleet.start());
  afterEach(async () => {
    const isDown = ({ agent }) => agent.exitCode !== null || agent.signalCode !== null;
    for (const { agent } of fleet.all) agent.kill('SIGCONT');
    if (isDown(fleet.director)) await fleet.director.startAgent();
    for (const agent of fleet.agents.filter(isDown)) await fleet.join(agent);
    await everyAgentIsBack(fleet);
    for (const { name } of await api(fleet.director, 'GET', '/v1/apps'))
      await api(fleet.director, 'DELETE', `/v1/apps/${name}`);
  });
  afterAll(() => closeFleet(fleet));
  const create = (gears, files?, config?) => scaledApp(fleet, `app-${++count}`, gears, files, config);
  const deploy = async (gears, files?, config?) => {
    const app = await create(gears, files, config);
    succeeded(await app.push());
    return app;
  };
  return { fleet, create, deploy };
}

export function everyAgentIsBack({ director }) {
  const away = async () => (await api(director, 'GET', '/v1/agents')).filter(({ connected }) => !connected);
  return vi.waitFor(async () => expect(await away()).toEqual([]), 40_000);
}

/**
 * A line of shell that notes its gear in `$MEETING/<name>.reached` and then waits until the test opens it. All gears
 * of an app have that directory in common, where their data directories differ.
 */
export const meeting = (name) =>
  `echo "$GEAR_GEAR_UUID" >>"$MEETING/${name}.reached"; until [ -e "$MEETING/${name}.open" ]; do sleep 0.02; done`;

/** A line of shell that fails on the `nth` gear to run it, and on no other. */
export const failOn = (nth) =>
  `for n in $(seq 99); do mkdir "$MEETING/turn-$GEAR_DEPLOYMENT_ID-$n" 2>/dev/null && break; done; [ "$n" != ${nth} ]`;

export async function scaledApp(fleet, name, gears, files = NODE_APP, config = {}) {
  const { director } = fleet;
  const tree = await director.createApp(name, files, undefined, ['--gears', String(gears)]);
  const path = `/v1/apps/${name}`;
  const host = `${name}.localhost`;
  const place = join(tree.path, '.git');
  const call = async (method, route, body?, daemon = director) => {
    const answer = await api(daemon, method, path + route, body);
    expect(answer).not.toHaveProperty('error.hint');
    return answer;
  };
  await call('PATCH', '/config', config);
  await call('PATCH', '/env', { set: { MEETING: place } });
  const status = (daemon?) => call('GET', '', undefined, daemon);
  const lines = (file) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);
  const request = (url = '/', options = {}) =>
    send({ port: director.httpPort, path: url, ...options, headers: { Host: host, ...options.headers } });
  const app = Object.assign(tree, {
    host,
    place,
    status,
    request,
    call,
    gears: async (daemon?) => (await status(daemon)).gears,
    deployments: (daemon?) => call('GET', '/deployments', undefined, daemon),
    /** A command given to an agent. */
    at: (agent, ...args) => agent.gear([...args, '-a', name]),
    /** Pushes to an agent, with the token that the director made. */
    pushTo(agent, ...args) {
      const credential = readdirSync(place).find((file) => file.startsWith('gear-credential-'));
      const [, token] = /password=(.*)/.exec(readFileSync(join(place, credential), 'utf8'));
      return tree.git(
        'push',
        ...args,
        `http://gear:${token}@${agent.host}:${agent.apiPort}/git/${name}.git`,
        'main',
      );
    },
    /** What each gear's own process answers at its own port. */
    async versions(daemon?) {
      const ask = async ({ address }) => (await send({ port: Number(address.split(':')[1]) })).body;
      return (await Promise.all((await app.gears(daemon)).map(ask))).map(String).sort();
    },
    /** What answers at the edge, over enough requests to reach every gear. */
    async answers(url = '/') {
      const answers = new Set();
      for (let turn = 0; turn < 30; turn++) answers.add((await request(url)).body);
      return [...answers].map(String).sort();
    },
    noted: (file) => lines(join(place, file)),
    reached: (gate, count = 1) =>
      vi.waitFor(() => expect(app.noted(`${gate}.reached`).length).toBeGreaterThanOrEqual(count), 60_000),
    open: (gate) => writeFileSync(join(place, `${gate}.open`), ''),
    async release(changes, ...options) {
      await tree.commit(changes);
      return succeeded(await tree.push(...options.flatMap((option) => ['-o', option]), 'main'));
    },
    async tryRelease(changes, ...options) {
      await tree.commit(changes);
      return tree.push(...options.flatMap((option) => ['-o', option]), 'main');
    },
    head: async () => (await tree.git('rev-parse', 'HEAD')).stdout,
    load(connections = 8) {
      const load = new Load(director.httpPort, host, connections);
      onTestFinished(() => load.stop());
      return load;
    },
    /** The requests that the app has run, on any gear that it has or had. */
    orders: () =>
      fleet.agents.flatMap(({ home }) =>
        [
          ['gears', 'app-root/data'],
          ['retired', ''],
        ].flatMap(([parent, data]) =>
          (existsSync(join(home, parent)) ? readdirSync(join(home, parent)) : [])
            .filter((gear) => gear.startsWith(`${name}-`))
            .flatMap((gear) => lines(join(home, parent, gear, data, 'orders.log'))),
        ),
      ),
    /** Resolves when the app is running, with no rollout under way and every gear in rotation. */
    settled: (daemon?) =>
      vi.waitFor(
        async () => {
          const { state, activity, gears: all } = await status(daemon);
          expect([state, activity, all.filter((gear) => !gear.in_rotation || !gear.healthy)]).toEqual([
            'running',
            null,
            [],
          ]);
        },
        { timeout: 60_000, interval: 100 },
      ),
  });
  return app;
}

/** Kills an agent with its router and its apps, as a power cut would. */
export async function loseHost(sandbox) {
  await sandbox.stopAgent('SIGKILL');
  const pids = processesOf(sandbox.home).map(({ pid }) => pid);
  // All are stopped before any dies, so that none sees another go.
  for (const signal of ['SIGSTOP', 'SIGKILL']) {
    for (const pid of pids.filter(isAlive)) signalProcess(pid, signal);
  }
  await vi.waitFor(() => expect(pids.filter(isAlive)).toEqual([]), 20_000);
}
