import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../tools/http.ts';
import { Sandbox, succeeded, type WorkTree } from '../tools/sandbox.ts';
import { FRAMEWORK_APPS, type FrameworkApp } from './framework-apps.ts';
import { closing, median, printTable, quiet, ratio, spread, timed } from './measure.ts';
import { answers, freePort, npmSettings } from './subject.ts';

// A one-line push of each framework's app, beside its own warm build and boot. docs/performance.md explains the method.

const SETTINGS = { NEXT_TELEMETRY_DISABLED: '1' };

const [only] = process.argv.slice(2);
const chosen = FRAMEWORK_APPS.filter(({ name }) => !only || name === only);
if (chosen.length === 0) {
  console.error(
    `There is no framework "${only}". There are: ${FRAMEWORK_APPS.map(({ name }) => name).join(' ')}`,
  );
  process.exit(2);
}

const sandbox = new Sandbox();
await closing([sandbox], async () => {
  await sandbox.startAgent();
  const rows: string[][] = [];
  for (const framework of chosen) rows.push(...(await compare(framework)));
  printTable(
    "A one-line push, beside the framework's own warm build and boot",
    [
      'App',
      'Rounds',
      'Build, ms',
      'Boot, ms',
      'Push to live, ms',
      'Times build and boot',
      'More, ms',
      'Target',
    ],
    rows,
  );
});

async function compare(framework: FrameworkApp): Promise<string[][]> {
  const app = await create(framework);
  const times = { build: [] as number[], boot: [] as number[], rested: [] as number[], next: [] as number[] };
  // Round 0 fills the caches of both sides, and does not count.
  for (let round = 0; round <= framework.rounds; round++) {
    const [first, second] = [`round-${round}-a`, `round-${round}-b`];
    await app.commit(framework.change(first));
    await app.commit(framework.change(second));
    const own = async (): Promise<void> => {
      await quiet();
      times.build.push(await timed(() => shell(app, framework.build)));
      times.boot.push(await boot(app, framework.start, second));
    };
    const pushes = async (): Promise<void> => {
      await quiet();
      times.rested.push(await push(app, 'main~', first, round === 0));
      times.next.push(await push(app, 'main', second, false));
    };
    for (const side of round % 2 === 0 ? [own, pushes] : [pushes, own]) await side();
    if (round === 0) for (const list of Object.values(times)) list.length = 0;
  }
  succeeded(await app.gear('destroy', app.name, '--yes'));

  const floor = median(times.build) + median(times.boot);
  const row = (name: string, pushed: number[]): string[] => [
    name,
    String(framework.rounds),
    spread(times.build),
    spread(times.boot),
    spread(pushed),
    ratio(pushed, times.build, times.boot),
    (median(pushed) - floor).toFixed(0),
    median(pushed) <= Math.max(1.25 * floor, floor + 500) ? 'met' : '**missed**',
  ];
  return [row(framework.name, times.rested), row(`${framework.name}, back to back`, times.next)];
}

async function create({ name, generate, change }: FrameworkApp): Promise<WorkTree> {
  const cwd = join(sandbox.root, name);
  mkdirSync(cwd);
  const env = {
    ...SETTINGS,
    CI: 'true',
    NODE_EXTRA_CA_CERTS: process.env.INSTALL_CA_CERTS || undefined,
    npm_config_prefer_offline: 'true',
  };
  succeeded(await sandbox.run(['bash', '-ec', generate], { cwd, env }));
  const app = await sandbox.createApp(name, { ...change('generated'), ...npmSettings() });
  succeeded(await app.gear('env', 'set', ...Object.entries(SETTINGS).map((pair) => pair.join('='))));
  return app;
}

/** From the start of `git push` to the first answer of the new version. */
async function push(app: WorkTree, commit: string, version: string, mayInstall: boolean): Promise<number> {
  let output = '';
  const elapsed = await timed(async () => {
    ({ output } = succeeded(await app.push(`${commit}:refs/heads/main`)));
    await send({ port: sandbox.httpPort, headers: { Host: `${app.name}.localhost` } });
  });
  if (!mayInstall && output.includes('Installing')) throw new Error(`A push installed again:\n${output}`);
  await expectVersion(sandbox.httpPort, `${app.name}.localhost`, version);
  return elapsed;
}

/** From the start of the server's process to its first answer. */
async function boot(app: WorkTree, command: string, version: string): Promise<number> {
  const port = await freePort();
  const started = performance.now();
  const env = { ...sandbox.env, ...ownEnvironment(app), PORT: String(port) };
  const server = spawn('sh', ['-c', `exec ${command}`], { cwd: app.path, env, stdio: 'ignore' });
  const exited = once(server, 'exit');
  try {
    await answers(port, () => server.exitCode === null);
    const elapsed = performance.now() - started;
    await expectVersion(port, 'localhost', version);
    return elapsed;
  } finally {
    server.kill();
    await exited;
  }
}

async function shell(app: WorkTree, command: string): Promise<void> {
  succeeded(await sandbox.run(['sh', '-c', command], { cwd: app.path, env: ownEnvironment(app) }));
}

function ownEnvironment({ path }: WorkTree): Record<string, string> {
  const PATH = `${path}/node_modules/.bin:${path}/.venv/bin:${process.env.PATH}`;
  return { ...SETTINGS, NODE_ENV: 'production', GIN_MODE: 'release', PATH };
}

async function expectVersion(port: number, host: string, version: string): Promise<void> {
  const get = async (path: string): Promise<string> =>
    (await send({ port, path, headers: { Host: host } })).body;
  const page = await get('/');
  const script = /<script[^>]* src="([^"]+)"/.exec(page)?.[1];
  if (page.includes(version) || (script && (await get(script)).includes(version))) return;
  throw new Error(`${host} does not serve ${version}:\n${page.slice(0, 1000)}`);
}
