import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { expect, vi } from 'vitest';
import { Fleet } from '../../tools/fleet.ts';
import { send } from '../../tools/http.ts';
import { Sandbox } from '../../tools/sandbox.ts';
import { api, NODE_APP, processesOf, succeeded, version } from '../support/agent.ts';
import { tgzOf } from '../support/archives.ts';

export const APP = 'shop';
export const HOST = `${APP}.localhost`;

export const list = (directory) => (existsSync(directory) ? readdirSync(directory).sort() : []);
export const lines = (file) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);
export const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));
export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 80 });

/** One app on real daemons that have the tripwire loaded: an agent, or a director with two agents and two gears. */
export class Rig {
  /** By part: `agent`, or `director`, `head agent` and `other agent`. */
  daemons = {};
  /** The number of the latest version that has been made. */
  latest = 0;

  constructor(scenario) {
    this.scenario = scenario;
    this.fleet = scenario.scaled ? new Fleet(2) : undefined;
    this.entry = this.fleet?.director ?? new Sandbox();
    this.agents = this.fleet?.agents ?? [this.entry];
    this.all = this.fleet?.all ?? [this.entry];
    this.pushes = scenario.source === 'git';
  }

  async start() {
    const { fleet, entry, agents, scenario } = this;
    for (const sandbox of this.all) await wire(sandbox);
    await (fleet ? fleet.start() : entry.startAgent());
    const flags = ['--type', scenario.source, '--gears', fleet ? '2' : '1'];
    this.tree = await entry.createApp(APP, { ...NODE_APP, ...scenario.files }, undefined, flags);
    await this.configure();
    const { gears } = await this.call('GET', '');
    const head = agents.find(({ home }) => gears.some((gear) => gear.head && gear.home.startsWith(home)));
    this.daemons = fleet
      ? { director: entry, 'head agent': head, 'other agent': agents.find((agent) => agent !== head) }
      : { agent: entry };
  }

  async close() {
    await Promise.all(this.all.map((sandbox) => this.withdraw(sandbox)));
    await (this.fleet ?? this.entry).close();
    await allGone(this.all);
  }

  configure() {
    return this.call('PATCH', '/config', {
      keep_deployments: 2,
      standby_seconds: 0,
      ...this.scenario.config,
    });
  }

  async call(method, route, body?) {
    return accepted(await api(this.entry, method, `/v1/apps/${APP}${route}`, body));
  }

  /** Commits the next version, or packs it as app.tgz. */
  async makeVersion(more = {}) {
    const files = { ...version(`v${++this.latest}`), ...more };
    if (this.pushes) await this.tree.commit(files);
    else this.tree.write({ 'app.tgz': tgzOf({ ...NODE_APP, ...this.scenario.files, ...files }) });
  }

  /** Deploys the latest version. An artifact goes straight to the API, which saves starting a client. */
  async deploy(route = 'deploy') {
    if (this.pushes) return succeeded(await this.tree.push());
    const { body } = await send({
      socketPath: join(this.entry.home, 'run/agent.sock'),
      method: 'POST',
      path: `/v1/apps/${APP}/${route}/artifact`,
      body: readFileSync(join(this.tree.path, 'app.tgz')),
    });
    return accepted(JSON.parse(body));
  }

  /** Starts `git` or `gear` as a process group, since git leaves its connection to a child. */
  client([program, ...args]) {
    const argv = program === 'gear' ? [...this.entry.command, ...args, '-a', APP] : [program, ...args];
    const options = { cwd: this.tree.path, env: this.entry.env, detached: true };
    const child = spawn(argv[0], argv.slice(1), { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    const client = {
      output: '',
      ended: false,
      succeeded: false,
      async kill() {
        if (child.exitCode === null && child.signalCode === null) process.kill(-Number(child.pid), 'SIGKILL');
        await closed;
      },
    };
    const closed = once(child, 'close').then(([status]) =>
      Object.assign(client, { ended: true, succeeded: status === 0 }),
    );
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (client.output += text));
    return client;
  }

  restart(sandbox) {
    return sandbox === this.entry ? sandbox.startAgent() : this.fleet.join(sandbox);
  }

  /** From now the daemon notes its steps, and obeys the order at the one that it names. */
  arm(sandbox, order = {}) {
    for (const name of ['steps', 'reached']) rmSync(tripwire(sandbox, name), { force: true });
    writeFileSync(tripwire(sandbox, 'next'), JSON.stringify(order));
    renameSync(tripwire(sandbox, 'next'), tripwire(sandbox, 'order'));
  }

  withdraw(sandbox) {
    rmSync(tripwire(sandbox, 'order'), { force: true });
  }

  hasReached(sandbox) {
    return existsSync(tripwire(sandbox, 'reached'));
  }

  /** What the daemons have noted since they were armed. */
  steps() {
    return Object.entries(this.daemons).flatMap(([daemon, sandbox]) => {
      const steps = lines(tripwire(sandbox, 'steps')).map((line) => JSON.parse(line));
      return steps.map((step, index) => {
        const nth = steps.slice(0, index + 1).filter(({ label }) => label === step.label).length;
        return { ...step, daemon, nth, name: `${daemon}: ${step.label}${nth > 1 ? ` #${nth}` : ''}` };
      });
    });
  }

  /** The gears as they are on disk. */
  gears() {
    return this.agents.flatMap((agent) =>
      list(join(agent.home, 'gears'))
        .filter((name) => !name.startsWith('.'))
        .map((name) => join(agent.home, 'gears', name))
        .map((home) => ({ agent, home, state: readJson(join(home, 'state.json')) })),
    );
  }

  /** The requests that the app has run since this was last asked, on any gear that it has or had. */
  takeOrders() {
    const retired = this.agents.map(({ home }) => join(home, 'retired'));
    const files = [
      ...this.gears().map(({ home }) => join(home, 'app-root/data')),
      ...retired.flatMap((directory) => list(directory).map((name) => join(directory, name))),
    ].map((directory) => join(directory, 'orders.log'));
    const orders = files.flatMap(lines);
    for (const path of [...files, ...retired]) rmSync(path, { force: true, recursive: true });
    return orders;
  }
}

function allGone(sandboxes) {
  return eventually(() => expect(sandboxes.flatMap(({ root }) => processesOf(root))).toEqual([]));
}

function accepted(answer) {
  expect(answer).not.toHaveProperty('error.hint');
  return answer;
}

function tripwire({ root }, name) {
  return join(root, 'tripwire', name);
}

async function wire(sandbox) {
  mkdirSync(tripwire(sandbox, ''));
  sandbox.apiPort = await quietPort();
  const { command } = sandbox;
  const start = sandbox.startAgent.bind(sandbox);
  sandbox.startAgent = (...flags) => {
    // No daemon here lives long enough to earn back what optimizing its code costs.
    sandbox.command = command.toSpliced(1, 0, '--no-opt', '--require', resolve('test/crash/tripwire.cjs'));
    const started = start(...flags);
    sandbox.command = command;
    return started;
  };
}

let nextPort = randomInt(4000);

/** Below the ports of instances and those that the kernel hands out, so nothing takes it while its daemon is dead. */
async function quietPort() {
  for (;;) {
    const port = 8000 + (nextPort++ % 4000);
    const server = createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false))
      return once(server.close(), 'close').then(() => port);
  }
}
