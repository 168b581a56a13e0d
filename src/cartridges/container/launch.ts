import { join, posix } from 'node:path';
import { execa } from 'execa';
import { chmodSync, existsSync, mkdirSync, writeFileSync } from '../../base/guarded-fs.ts';
import { type AppConfig, readAppConfig } from '../../gear/app-config.ts';
import type { Gear } from '../../gear/gear.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { bare } from '../../gear/shared-paths.ts';
import type { Environment } from '../../gear/state.ts';
import type { Command } from '../../supervise/command.ts';
import type { Holdings } from './holdings.ts';
import { type Contents, type Image, readContents } from './images.ts';
import { carry, variablesInside } from './variables.ts';

// How many subordinate ids a user has, as a rule.
const IDS = 65_536;

/** One start of an instance or a command: its private files, and what podman is told for any of its containers. */
export class Launch {
  readonly gear: Gear;
  readonly paths: DeploymentPaths;
  readonly holdings: Holdings;
  readonly contents: Contents;
  readonly name: string;
  /** Empty for the image's own command. */
  readonly argv: string[];
  readonly isInstance: boolean;
  /** The app's environment, as it is inside. */
  readonly variables: Environment;
  /** By these, a later agent knows the processes of a container that nothing accounts for. */
  readonly markers: Environment;
  /** The flags that lead the instance's address to its container. */
  readonly publish: string[] = [];
  readonly #config: AppConfig;
  readonly #directory: string;

  constructor(
    gear: Gear,
    paths: DeploymentPaths,
    holdings: Holdings,
    id: string,
    { argv, env }: Command,
    own: Environment,
  ) {
    this.gear = gear;
    this.paths = paths;
    this.holdings = holdings;
    this.contents = readContents(paths);
    this.name = holdings.nameOf(id);
    this.argv = argv;
    this.isInstance = env.GEAR_INSTANCE_ID !== undefined;
    this.markers = {
      GEAR_DATA_DIR: `${gear.paths.data}/`,
      [this.isInstance ? 'GEAR_INSTANCE_ID' : 'GEAR_TASK_ID']: id,
    };
    this.variables = { ...variablesInside(env, own), ...this.markers };
    if (this.isInstance && this.contents.network === 'private') {
      const inner = (env.GEAR_PROCESS === 'web' && this.contents.port) || env.PORT;
      this.publish.push(`--publish=${env.HOST}:${env.PORT}:${inner}`);
      Object.assign(this.variables, { HOST: '0.0.0.0', PORT: String(inner) });
    }
    this.#config = readAppConfig(paths.repo);
    this.#directory = holdings.directoryOf(id);
    mkdirSync(this.#directory, { recursive: true });
    chmodSync(this.#directory, 0o700);
  }

  /** Returns its path. */
  write(name: string, text: string): string {
    writeFileSync(join(this.#directory, name), text, { mode: 0o700 });
    return join(this.#directory, name);
  }

  /** The lines of shell to run before podman, and its flags, for one container. */
  settings(service: string, image: Image, variables: Environment): { exports: string[]; flags: string[] } {
    const { file, exports, flags } = carry(variables);
    // The output goes to the app's log, so podman need not keep it too.
    flags.push(`--env-file=${this.write(`${service}.env`, file)}`, '--pull=never', '--log-driver=none');
    // As process 1, an app with no handler would ignore SIGTERM. s6 insists on being that itself.
    if (image.program !== '/init' || this.argv.length > 0) flags.push('--init');
    if (this.holdings.podman.rootless && image.uid !== 0) flags.push(...mappedToOwner(image.uid));
    return { exports, flags };
  }

  /** The flags that mount the data directory, at its path on the host, and each shared path under the WORKDIR. */
  async dataMounts(image: Image): Promise<string[]> {
    const { data, shared } = this.gear.paths;
    const { data_path, shared_paths } = this.#config;
    await this.giveTo(image, data, ['-path', this.volumes, '-prune', '-o']);
    return [
      [data, data],
      ...(data_path ? [[data, data_path]] : []),
      ...shared_paths.map((path) => [join(shared, bare(path)), posix.join(image.workdir, bare(path))]),
    ].flatMap(([source = '', target]) => (existsSync(source) ? [`--volume=${source}:${target}:z`] : []));
  }

  /** Where a stack's volumes are. Each belongs to its own service's user. */
  get volumes(): string {
    return join(this.gear.paths.data, 'volumes');
  }

  /** Under a podman that is root, a container's users are the host's, so one that is not root must own its files. */
  async giveTo({ uid, gid }: Image, directory: string, except: string[] = []): Promise<void> {
    if (this.holdings.podman.rootless || uid === 0) return;
    const chown = ['!', '-uid', String(uid), '-execdir', 'chown', '-h', `${uid}:${gid}`, '{}', '+'];
    // A running version may remove files meanwhile, or swap a directory for a link, which -exec would follow.
    await execa('find', [directory, '-xdev', ...except, ...chown], {
      reject: false,
      env: { PATH: '/usr/bin:/bin' },
    });
  }
}

/**
 * Under a rootless podman, makes a container's user the one that owns the data directory on the host. Unlike
 * --userns=keep-id, it leaves root that user's group, without which root could not reach the container's files.
 */
function mappedToOwner(uid: number): string[] {
  const users = [
    `0:1:${Math.min(uid, IDS)}`,
    `${uid}:0:1`,
    ...(uid < IDS ? [`${uid + 1}:${uid + 1}:${IDS - uid}`] : []),
  ];
  return [...users.map((range) => `--uidmap=${range}`), `--gidmap=0:0:${IDS + 1}`];
}
