import { type ChildProcess, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { execa } from 'execa';
import { send } from '../tools/http.ts';
import { Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, cpuMs, printTable, quiet, ratio, spread, timed } from './measure.ts';
import { freePort } from './subject.ts';

// The built-in router beside HAProxy, each on one core. docs/performance.md explains the method.
const [SECONDS, CONNECTIONS, KILLS] = [2, 64, 9];
const [PROXY_CORE, OTHER_CORE] = ['0', '1'];
const HOST = 'shop.localhost';
const BODY = 'Hello from shop';

const haproxyConfig = (proxies: string): string => `global
  nbthread 1
  maxconn 1000
defaults
  mode http
  timeout connect 5s
  timeout client 75s
  timeout server 75s
${proxies}
`;

// The app is HAProxy too, answering from memory: no server that is as easy to come by costs less.
const APP = {
  Procfile: `web: exec taskset -c ${OTHER_CORE} haproxy -db -f app.cfg\n`,
  'app.cfg': haproxyConfig(`frontend app
  bind "$HOST:$PORT"
  option http-buffer-request
  http-request return status 200 content-type text/plain string "${BODY}"`),
};

interface Proxy {
  pid: number;
  port: number;
}

interface Round {
  perSecond: number;
  perCpuSecond: number;
}

const sandbox = new Sandbox();
const haproxies: ChildProcess[] = [];
const stopHaproxy = {
  async close(): Promise<void> {
    for (const haproxy of haproxies) haproxy.kill('SIGKILL');
  },
};

await closing([sandbox, stopHaproxy], async () => {
  await sandbox.startAgent();
  const app = await sandbox.createApp('shop', APP);
  succeeded(await app.push());
  const status = JSON.parse(succeeded(await app.gear('status', '--json')).stdout) as {
    gears: { instances: { address: string }[] }[];
  };
  const address = status.gears[0]?.instances[0]?.address ?? '';
  const theirs = await startHaproxy(address, 'http-reuse safe');
  const asSafe = await startHaproxy(address, 'option http-server-close');
  const ours = { pid: routerPid(), port: sandbox.httpPort };
  await execa('taskset', ['--all-tasks', '--pid', '--cpu-list', PROXY_CORE, String(ours.pid)]);
  const post = join(sandbox.root, 'post.lua');
  writeFileSync(post, 'wrk.method = "POST"\nwrk.body = string.rep("x", 100)\n');

  await quiet();
  printTable(
    `One core each, ${CONNECTIONS} connections; rounds of ${SECONDS} s`,
    [
      'Request',
      'Rounds',
      'Router, requests/s',
      'HAProxy',
      'Ratio',
      'Router, requests per CPU-second',
      'HAProxy',
      'Ratio',
    ],
    [
      await compare('GET', 11, ours, theirs, []),
      await compare('POST', 3, ours, theirs, ['--script', post]),
      await compare('POST, each on a new connection to the app', 5, ours, asSafe, ['--script', post]),
    ],
  );

  const gaps = [];
  for (let kill = 0; kill < KILLS; kill++) gaps.push(await killRouter());
  printTable(
    `SIGKILL to the router, ${KILLS} times`,
    ['Until', 'ms'],
    [['the app answers again', spread(gaps)]],
  );
});

async function compare(
  name: string,
  rounds: number,
  ours: Proxy,
  theirs: Proxy,
  flags: string[],
): Promise<string[]> {
  const [router, peer]: [Round[], Round[]] = [[], []];
  // V8 compiles the hot code on the same core, in its first seconds.
  for (const proxy of [ours, ours, ours, theirs]) await round(proxy, flags);
  for (let count = 0; count < rounds; count++) {
    router.push(await round(ours, flags));
    peer.push(await round(theirs, flags));
  }
  const cells = (figure: keyof Round): string[] => {
    const [a = [], b = []] = [router, peer].map((all) => all.map((each) => each[figure]));
    return [spread(a), spread(b), ratio(a, b)];
  };
  return [name, String(rounds), ...cells('perSecond'), ...cells('perCpuSecond')];
}

async function round({ pid, port }: Proxy, flags: string[]): Promise<Round> {
  const before = cpuMs(pid);
  const load = ['-t1', `-c${CONNECTIONS}`, `-d${SECONDS}s`, '-H', `Host: ${HOST}`, ...flags];
  const { stdout } = await execa('taskset', ['-c', OTHER_CORE, 'wrk', ...load, `http://127.0.0.1:${port}/`]);
  if (/Socket errors|Non-2xx/.test(stdout)) throw new Error(`Requests failed:\n${stdout}`);
  return {
    perSecond: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)?.[1]),
    perCpuSecond: Number(/(\d+) requests in/.exec(stdout)?.[1]) / ((cpuMs(pid) - before) / 1000),
  };
}

async function killRouter(): Promise<number> {
  await quiet();
  const pid = routerPid();
  return timed(async () => {
    process.kill(pid, 'SIGKILL');
    await untilServed(sandbox.httpPort);
  });
}

async function startHaproxy(app: string, connections: string): Promise<Proxy> {
  const port = await freePort();
  const config = join(sandbox.root, `proxy-${port}.cfg`);
  const proxies = `frontend public
  bind 127.0.0.1:${port}
  option forwardfor
  use_backend shop if { req.hdr(host) -i ${HOST} }
backend shop
  ${connections}
  server app ${app}`;
  writeFileSync(config, haproxyConfig(proxies));
  const haproxy = spawn('taskset', ['-c', PROXY_CORE, 'haproxy', '-db', '-f', config], { stdio: 'inherit' });
  haproxies.push(haproxy);
  await untilServed(port);
  return { pid: haproxy.pid ?? 0, port };
}

async function untilServed(port: number): Promise<void> {
  for (const deadline = performance.now() + 20_000; performance.now() < deadline; await setTimeout(2)) {
    const answer = await send({ port, headers: { Host: HOST } }).catch(() => undefined);
    if (answer?.body === BODY) return;
  }
  throw new Error(`Nothing served the app on port ${port}.`);
}

function routerPid(): number {
  const pid = sandbox.helperPid('router');
  if (!pid) throw new Error('No router runs.');
  return pid;
}
