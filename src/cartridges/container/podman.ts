import { chmodSync, chownSync, closeSync, constants, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { GearError } from '../../base/errors.ts';
import { mkdirSync } from '../../base/guarded-fs.ts';
import { Queue } from '../../base/queue.ts';
import { tenancyAt } from '../../base/tenancy.ts';
import { hostPath, inherited } from '../../gear/environment.ts';
import type { Gear } from '../../gear/gear.ts';
import type { Environment } from '../../gear/state.ts';
import { keepUserNamespace } from '../../isolation/user-namespace.ts';
import { runCommand } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { commandLineOf, signalProcess, userOf } from '../../supervise/process-table.ts';

const HOSTS_SETTINGS = [
  'CONTAINERS_CONF',
  'CONTAINERS_CONF_OVERRIDE',
  'CONTAINERS_REGISTRIES_CONF',
  'SSL_CERT_FILE',
  'SSL_CERT_DIR',
];
const AGENTS_SETTINGS = [
  'HOME',
  'XDG_CONFIG_HOME',
  'XDG_DATA_HOME',
  'XDG_RUNTIME_DIR',
  'DBUS_SESSION_BUS_ADDRESS',
  'CONTAINERS_STORAGE_CONF',
  'STORAGE_DRIVER',
  'STORAGE_OPTS',
  'REGISTRY_AUTH_FILE',
];
const PATIENCE_MS = 120_000;
/** For work that grows with an image. */
export const LONG_MS = 3600_000;
const MOST_BYTES = 8 << 20;
const namespaces = new Queue();

/** Podman as one gear uses it: as the agent's own user, or under isolation as the app's, with a storage of its own. */
export class Podman {
  /** The gear's own files for it. A gear that never had a container does not have this. */
  readonly directory: string;
  readonly rootless: boolean;
  /** All of its environment. Nothing in it is the app's, and nothing is secret. */
  readonly env: Environment;
  readonly #home: string;
  /** Under isolation. Podman needs it to be short, for its sockets, and empty after a reboot. */
  readonly #run: string;

  constructor({ paths, state }: Gear) {
    const user = tenancyAt(paths.home)?.user;
    this.#home = paths.home;
    this.#run = `/run/gearshift-${state.id}`;
    this.directory = join(paths.tools, 'containers');
    this.rootless = user !== undefined || process.geteuid?.() !== 0;
    const own = user
      ? {
          HOME: paths.userHome,
          XDG_DATA_HOME: join(this.directory, 'data'),
          XDG_RUNTIME_DIR: this.#run,
          // Where nothing says so, podman 4 takes vfs, which copies the whole image for each layer.
          STORAGE_DRIVER: 'overlay',
        }
      : inherited(AGENTS_SETTINGS);
    this.env = { PATH: `${hostPath()}:/usr/sbin:/sbin`, ...inherited(HOSTS_SETTINGS), ...own };
  }

  /** Must come before anything else is run. */
  async open(): Promise<this> {
    requireProgram('podman');
    mkdirSync(this.directory, { recursive: true });
    await this.#provideNamespace();
    return this;
  }

  /** For a gear in which nothing runs any more. */
  async close(): Promise<void> {
    if (!tenancyAt(this.#home)) return;
    const keeper = this.#keeper();
    if (keeper) signalProcess(keeper, 'SIGKILL');
    await execa('rm', ['-rf', '--one-file-system', '--', this.#run]);
  }

  /** Returns what it printed, warnings included. */
  run(args: string[], options?: { cwd?: string; timeoutMs?: number }): Promise<string> {
    return this.#execute(['podman', ...args], options);
  }

  async lines(args: string[]): Promise<string[]> {
    return (await this.run(args)).split('\n').filter(Boolean);
  }

  /** Makes a command the root of the containers' users, to whom files may belong. */
  asOwner(argv: string[]): string[] {
    return this.rootless ? ['podman', 'unshare', ...argv] : argv;
  }

  async remove(path: string): Promise<void> {
    await this.#execute(this.asOwner(['rm', '-rf', '--', path]), { timeoutMs: LONG_MS });
  }

  async sizeInKiB(path: string): Promise<number> {
    const output = await this.#execute(this.asOwner(['du', '-skx', '--', path]), { timeoutMs: LONG_MS });
    return Number(/^\d+(?=\t)/m.exec(output)?.[0]);
  }

  /** Rootless podman joins the user namespace of the process that `pause.pid` names, if there is one. */
  async #provideNamespace(): Promise<void> {
    const user = tenancyAt(this.#home)?.user;
    if (!user) return;
    await namespaces.run(async () => {
      if (this.#keeper()) return;
      mkdirSync(this.#run, { recursive: true });
      chmodSync(this.#run, 0o700);
      chownSync(this.#run, user.uid, user.uid);
      await keepUserNamespace(user, this.#pidFile);
    });
  }

  get #pidFile(): string {
    return join(this.#run, 'libpod/tmp/pause.pid');
  }

  /** The file is the app's to replace. So the agent never waits on it, and believes it only of the app's own process. */
  #keeper(): number | undefined {
    let fd: number | undefined;
    try {
      fd = openSync(
        this.#pidFile,
        constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW | constants.O_NOCTTY,
      );
      const head = Buffer.alloc(16);
      const pid = Number(head.toString('utf8', 0, readSync(fd, head)));
      return pid > 1 && userOf(pid) === tenancyAt(this.#home)?.user.uid && commandLineOf(pid)[0]
        ? pid
        : undefined;
    } catch {
      return undefined;
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  async #execute(words: string[], { cwd = this.directory, timeoutMs = PATIENCE_MS } = {}): Promise<string> {
    const chunks: Buffer[] = [];
    let bytes = 0;
    // With that mark, what a rootless podman leaves running for its next call would be ended with this one.
    const status = await runCommand(
      { argv: ['env', '-u', 'GEAR_TASK_ID', ...words], cwd, env: this.env },
      { timeoutMs, onOutput: (chunk) => (bytes += chunk.length) < MOST_BYTES && chunks.push(chunk) },
    );
    const output = Buffer.concat(chunks).toString();
    if (status === 0) return output;
    throw new GearError(
      'helper_failed',
      `${words.slice(0, 2).join(' ')} ${status === 'timeout' ? 'took too long' : `exited with status ${status}`}: ${output.slice(-1000).trim()}`,
      "See that `podman info` works on the host, as the agent's user.",
    );
  }
}

export function requireProgram(name: 'podman' | 'podman-compose'): void {
  if (findOnPath(name, hostPath())) return;
  throw new GearError(
    'no_cartridge',
    `This app runs in containers, and ${name} is not on the agent's PATH.`,
    `Install ${name} on each of the app's hosts, and try again.`,
  );
}
