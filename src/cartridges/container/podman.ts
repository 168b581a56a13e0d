import { chmodSync, chownSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { GearError } from '../../base/errors.ts';
import { mkdirSync } from '../../base/guarded-fs.ts';
import { tenancyAt } from '../../base/tenancy.ts';
import { hostPath, inherited } from '../../gear/environment.ts';
import type { Gear } from '../../gear/gear.ts';
import type { Environment } from '../../gear/state.ts';
import { provideSubordinateIds } from '../../isolation/accounts.ts';
import { asUser } from '../../supervise/as-user.ts';
import { findOnPath } from '../../supervise/path.ts';
import { signalProcess, userOf } from '../../supervise/process-table.ts';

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
    const keeper = await this.#keeper();
    if (keeper) signalProcess(keeper, 'SIGKILL');
    await execa('rm', ['-rf', '--one-file-system', '--', this.#run]);
  }

  /** Returns what it printed. */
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
    await this.#execute(this.asOwner(['rm', '-rf', '--', path]), { timeoutMs: 0 });
  }

  async sizeInKiB(path: string): Promise<number> {
    return Number.parseInt(
      await this.#execute(this.asOwner(['du', '-skx', '--', path]), { timeoutMs: 0 }),
      10,
    );
  }

  /**
   * An app's commands cannot gain privileges, and making its user namespace takes some. So that is done here, once.
   * Podman keeps the namespace in a process that does nothing, and joins it from then on.
   */
  async #provideNamespace(): Promise<void> {
    const user = tenancyAt(this.#home)?.user;
    if (!user) return;
    mkdirSync(this.#run, { recursive: true });
    chmodSync(this.#run, 0o700);
    chownSync(this.#run, user.uid, user.uid);
    if (await this.#keeper()) return;
    await provideSubordinateIds(user);
    await this.#execute(this.asOwner(['true']), { mapsUsers: true });
  }

  /** The file is the app's to replace, so it is read as the app's user. */
  async #keeper(): Promise<number | undefined> {
    const file = join(this.#run, 'libpod/tmp/pause.pid');
    const pid = Number(await this.#execute(['head', '-c', '16', file]).catch(() => ''));
    return pid > 1 && userOf(pid) === tenancyAt(this.#home)?.user.uid ? pid : undefined;
  }

  /** Not through `runCommand`, which would end the helpers that podman leaves running. */
  async #execute(
    words: string[],
    { cwd = this.directory, timeoutMs = PATIENCE_MS, mapsUsers = false } = {},
  ): Promise<string> {
    const user = tenancyAt(this.#home)?.user;
    const plain = { argv: words, cwd, env: this.env };
    const { argv, ...place } = user ? asUser(plain, user.uid, [], mapsUsers) : plain;
    const { failed, stdout, stderr, shortMessage } = await execa(argv[0] ?? '', argv.slice(1), {
      cwd: place.cwd,
      env: place.env,
      extendEnv: false,
      stdin: 'ignore',
      detached: true,
      reject: false,
      timeout: timeoutMs,
    });
    if (!failed) return stdout;
    throw new GearError(
      'helper_failed',
      `${words.slice(0, 2).join(' ')} did not succeed: ${stderr.slice(-1000) || shortMessage}`,
      user
        ? 'An isolated app runs podman rootless. The host needs newuidmap, slirp4netns and user namespaces for that.'
        : "See that `podman info` works on the host, as the agent's user.",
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
