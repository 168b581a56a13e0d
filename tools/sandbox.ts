import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { execa, type Options } from 'execa';

/** The checkout. npm runs scripts from there. */
export const PROJECT = resolve('.');

export type Files = Record<string, string | Buffer | null>;

export interface Outcome {
  status: number | undefined;
  stdout: string;
  stderr: string;
  /** Both, as they came. */
  output: string;
}

/** A real daemon in a temporary home, with work trees to push from. The demo, the benchmarks and the tests use it. */
export class Sandbox {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), 'gear-')));
  readonly home: string;
  readonly env: Record<string, string | undefined>;
  /** The `gear` command. */
  command = [process.execPath, join(PROJECT, 'dist/cli/main.js')];
  daemon: 'agent' | 'director' = 'agent';
  /** The address that it listens on. */
  host = '127.0.0.1';
  agent: ChildProcess | undefined;
  agentOutput = '';
  apiPort = 0;
  httpPort = 0;

  constructor(homeName = 'home') {
    this.home = join(this.root, homeName);
    const outside = Object.entries(process.env).filter(
      ([name]) => !/^(GEAR|GIT)_/.test(name) || name.startsWith('GIT_SSL'),
    );
    this.env = {
      ...Object.fromEntries(outside),
      GEAR_HOME: this.home,
      // As a variable, since an earlier release does not know the flag.
      GEAR_NODE_SOURCE: 'npm',
      XDG_CONFIG_HOME: join(this.root, 'config'),
      GIT_CONFIG_GLOBAL: '/dev/null',
      GIT_CONFIG_NOSYSTEM: '1',
      GIT_TERMINAL_PROMPT: '0',
      GIT_AUTHOR_NAME: 'Gearshift',
      GIT_AUTHOR_EMAIL: 'gearshift@example.com',
      GIT_COMMITTER_NAME: 'Gearshift',
      GIT_COMMITTER_EMAIL: 'gearshift@example.com',
      npm_config_cache: process.env.npm_config_cache ?? join(homedir(), '.npm'),
      no_proxy: `127.0.0.1,${process.env.no_proxy ?? ''}`,
    };
  }

  /** The first start takes free ports, and later ones the same ports again. */
  async startAgent(...flags: string[]): Promise<void> {
    const [program = '', ...first] = this.command;
    const addresses = ['--listen', `${this.host}:${this.apiPort}`, '--http', `${this.host}:${this.httpPort}`];
    const agent = spawn(program, [...first, this.daemon, '--json', ...addresses, ...flags], {
      env: this.env,
      detached: true,
    });
    this.agent = agent;
    agent.stderr.on('data', (text) => (this.agentOutput += String(text)));
    const [ready] = (await Promise.race([once(agent.stdout, 'data'), once(agent, 'close')])) as unknown[];
    const { listen, http } = Object(JSON.parse(String(ready))) as { listen?: string; http?: string };
    if (!listen || !http) throw new Error(`The ${this.daemon} did not start:\n${this.agentOutput}`);
    this.apiPort = Number(new URL(listen).port);
    this.httpPort = Number(new URL(http).port);
  }

  async stopAgent(signal: NodeJS.Signals): Promise<void> {
    const { agent } = this;
    if (agent?.exitCode !== null || agent.signalCode !== null) return;
    agent.kill(signal);
    await once(agent, 'exit');
  }

  /** The newest process of that helper. */
  helperPid(name: 'router' | 'log-keeper'): number | undefined {
    const socket = join(this.home, `run/${name}.sock`);
    const { stdout } = spawnSync('pgrep', ['--newest', '--full', socket], { encoding: 'utf8' });
    return Number(stdout) || undefined;
  }

  async run(argv: string[], options: Options = {}): Promise<Outcome> {
    const [program = '', ...args] = argv;
    const result = await execa(program, args, {
      cwd: this.root,
      ...(options.input === undefined && { stdin: 'ignore' }),
      ...options,
      env: { ...this.env, ...options.env },
      extendEnv: false,
      reject: false,
      all: true,
    });
    return {
      status: result.exitCode,
      stdout: String(result.stdout),
      stderr: String(result.stderr),
      output: String(result.all),
    };
  }

  gear(args: string[], options?: Options): Promise<Outcome> {
    return this.run([...this.command, ...args], options);
  }

  /** A new repository with `files`, on top of a copy of `template`, and an app of the same name. */
  async createApp(name: string, files: Files, template?: string, flags: string[] = []): Promise<WorkTree> {
    const tree = new WorkTree(this, name);
    if (template)
      cpSync(template, tree.path, { recursive: true, filter: (path) => !path.endsWith('/node_modules') });
    mkdirSync(tree.path, { recursive: true });
    succeeded(await tree.git('init', '--quiet', '--initial-branch=main'));
    await tree.commit(files);
    succeeded(await tree.gear('create', name, ...flags));
    return tree;
  }

  async close(): Promise<void> {
    succeeded(await this.gear(['down']));
    await this.stopAgent('SIGKILL');
    rmSync(this.root, { recursive: true, force: true });
  }
}

export class WorkTree {
  readonly sandbox: Sandbox;
  readonly name: string;
  readonly path: string;

  constructor(sandbox: Sandbox, name: string) {
    this.sandbox = sandbox;
    this.name = name;
    this.path = join(sandbox.root, name);
  }

  git(...args: string[]): Promise<Outcome> {
    return this.sandbox.run(['git', ...args], { cwd: this.path });
  }

  gear(...args: string[]): Promise<Outcome> {
    return this.sandbox.gear(args, { cwd: this.path });
  }

  /** Null removes a file. A file that starts with #! is made executable. */
  write(files: Files): void {
    for (const [name, contents] of Object.entries(files)) {
      const path = join(this.path, name);
      rmSync(path, { force: true, recursive: true });
      if (contents === null) continue;
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, contents, { mode: String(contents).startsWith('#!') ? 0o755 : 0o644 });
    }
  }

  async commit(files: Files): Promise<void> {
    this.write(files);
    succeeded(
      await this.sandbox.run(['sh', '-c', 'git add --all && git commit --quiet --allow-empty -m Change'], {
        cwd: this.path,
      }),
    );
  }

  /** Commits a one-line change to the VERSION constant in server.js. */
  commitVersion(version: string): Promise<void> {
    const source = readFileSync(join(this.path, 'server.js'), 'utf8');
    return this.commit({ 'server.js': source.replace(/VERSION = '.*'/, `VERSION = '${version}'`) });
  }

  push(...args: string[]): Promise<Outcome> {
    return this.git('push', 'gear', ...(args.length > 0 ? args : ['main']));
  }
}

export function succeeded(outcome: Outcome): Outcome {
  if (outcome.status !== 0) throw new Error(`A command exited with ${outcome.status}:\n${outcome.output}`);
  return outcome;
}
