import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Load } from './load.ts';
import { type Files, PROJECT, Sandbox, succeeded, type WorkTree } from './sandbox.ts';

const SERVER = readFileSync(join(PROJECT, 'test/fixtures/server.cjs'), 'utf8');
const DEPENDENCY_FILES = 20;

/** What is counted while nothing is going on. */
export interface Counts {
  descriptors: { agent: number; router: number; logKeeper: number };
  processes: number;
  deployments: number;
  /** In staging/, incoming/, trash/, tmp/ and run/. */
  scratch: number;
  cachedFiles: number;
  hiddenRefs: number;
}

/** One app that is deployed over and over. In each ten pushes a build fails, a start fails, and one is rolled back. */
export class Soak {
  readonly sandbox = new Sandbox();
  pushes = 0;
  served = 0;
  readonly failures: string[] = [];
  #tree: WorkTree | undefined;

  get home(): string {
    const gears = join(this.sandbox.home, 'gears');
    return join(gears, readdirSync(gears).find((name) => name.startsWith('shop-')) ?? '');
  }

  get pids(): Record<keyof Counts['descriptors'], number> {
    const { sandbox } = this;
    return {
      agent: sandbox.agent?.pid ?? 0,
      router: sandbox.helperPid('router') ?? 0,
      logKeeper: sandbox.helperPid('log-keeper') ?? 0,
    };
  }

  get #app(): WorkTree {
    if (!this.#tree) throw new Error('The soak has not been started.');
    return this.#tree;
  }

  async start(): Promise<void> {
    await this.sandbox.startAgent();
    this.#tree = await this.sandbox.createApp('shop', { 'server.js': SERVER });
    succeeded(await this.#app.gear('config', 'standby_seconds', '0'));
    await this.changeDependencies();
    await this.#push({});
  }

  /** The next push installs these. */
  async changeDependencies(): Promise<void> {
    const files = Array.from({ length: DEPENDENCY_FILES }, (_, index): [string, string] => [
      `package/${index}.js`,
      `module.exports = [${index}, ${this.pushes}];\n`,
    ]);
    const [version, archive] = [`1.0.${this.pushes}`, `parts-${this.pushes}.tgz`];
    const app = this.#app;
    app.write({
      ...Object.fromEntries(files),
      'package/package.json': JSON.stringify({ name: 'parts', version }),
    });
    succeeded(
      await this.sandbox.run(['sh', '-c', `rm -f *.tgz; tar czf ${archive} package`], { cwd: app.path }),
    );
    app.write({
      package: null,
      'package.json': JSON.stringify({ dependencies: { parts: `file:${archive}` } }),
    });
  }

  /** Ten pushes under light load. */
  async round(): Promise<void> {
    const load = new Load(this.sandbox.httpPort, 'shop.localhost', 2);
    const hook = '.gear/action_hooks/build';
    try {
      await this.#push({});
      await this.#push({ [hook]: '#!/bin/sh\nexit 1\n' }, 'hook_failed');
      await this.#push({ [hook]: null });
      await this.#push({ 'server.js': `process.exit(1); // ${this.pushes}\n` }, 'not_ready');
      await this.#push({});
      succeeded(await this.#app.gear('rollback'));
      for (let more = 0; more < 5; more++) await this.#push({});
    } finally {
      await load.stop();
    }
    this.served += load.served.length;
    this.failures.push(...load.failures);
  }

  async counts(): Promise<Counts> {
    const { home, pids } = this;
    const entries = (path: string): number => readdirSync(path).length;
    const descriptors = (pid: number): number => entries(`/proc/${pid}/fd`);
    const lines = async (...argv: string[]): Promise<number> =>
      (await this.sandbox.run(argv, { cwd: home })).stdout.split('\n').filter(Boolean).length;
    return {
      descriptors: {
        agent: descriptors(pids.agent),
        router: descriptors(pids.router),
        logKeeper: descriptors(pids.logKeeper),
      },
      processes: this.#processes(),
      deployments: entries(join(home, 'app-deployments')),
      scratch: await lines(
        'find',
        'staging',
        'incoming',
        'trash',
        'tmp',
        'run',
        '-mindepth',
        '1',
        '-maxdepth',
        '1',
      ),
      cachedFiles: await lines('find', 'cache', '-type', 'f'),
      hiddenRefs: await lines('git', '--git-dir=git/shop.git', 'for-each-ref', 'refs/gear'),
    };
  }

  /** The counts, once they have stood still for `stillMs`. */
  async countsAtRest(stillMs: number): Promise<Counts> {
    for (let before = ''; ; await setTimeout(stillMs)) {
      const counts = await this.counts();
      if (JSON.stringify(counts) === before) return counts;
      before = JSON.stringify(counts);
    }
  }

  close(): Promise<void> {
    return this.sandbox.close();
  }

  async #push(files: Files, error?: string): Promise<void> {
    await this.#app.commit({ 'server.js': SERVER.replace("'v1'", `'v${++this.pushes}'`), ...files });
    const outcome = await this.#app.push();
    if (error === undefined) succeeded(outcome);
    else if (!outcome.output.includes(error)) throw new Error(`Expected ${error}:\n${outcome.output}`);
  }

  /** How many mention the agent's home in their command or their environment. */
  #processes(): number {
    const mentions = (path: string): boolean => {
      try {
        return readFileSync(path, 'utf8').includes(this.sandbox.home);
      } catch {
        return false;
      }
    };
    return readdirSync('/proc').filter(
      (pid) => mentions(`/proc/${pid}/cmdline`) || mentions(`/proc/${pid}/environ`),
    ).length;
  }
}
