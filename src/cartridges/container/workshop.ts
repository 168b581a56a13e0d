import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import { quoted } from '../../base/text.ts';
import { IMAGE_REFERENCE } from '../../gear/app-config.ts';
import type { Environment } from '../../gear/state.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { CPU_SHARES, hasCpuCgroups } from '../../supervise/priority.ts';
import type { ArrivalSite, SealingSite } from '../cartridge.ts';
import { withNetwork } from '../network.ts';
import { withArgumentLabels } from './build-arguments.ts';
import { type Image, layoutOf } from './images.ts';
import { moveImage } from './move-image.ts';
import { Podman, workshopOf } from './podman.ts';
import type { SavedImage } from './sources.ts';

export interface Recipe {
  context: string;
  dockerfile: string;
  target?: string;
  args: Environment;
}

const CACHE = { growth: 3, slackKiB: 1 << 20 };
// Whatever becomes of a build, its processes and its mounts end with these namespaces.
const APART = ['unshare', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];

/**
 * Makes images and puts them into a staged deployment. It has a podman storage to itself, which is the gear's build
 * cache. So no base image, tag or half-done build reaches the host's storage, and the cache can go as a whole.
 */
export class Workshop {
  readonly #podman: Podman;
  readonly #root: string;
  readonly #layout: string;
  readonly #place: Workplace;
  #made = 0;

  static async use<T>(site: SealingSite, work: (shop: Workshop) => Promise<T>): Promise<T> {
    const podman = await new Podman(site.gear).open();
    const root = workshopOf(podman);
    // A build that was killed leaves layers that nothing would use or remove.
    if (site.clean || existsSync(join(root, 'busy'))) await podman.remove(root);
    rmSync(join(root, 'scratch'), { recursive: true, force: true });
    mkdirSync(join(root, 'scratch/tmp'), { recursive: true });
    rmSync(layoutOf(site.paths), { recursive: true, force: true });
    const shop = new Workshop(podman, root, site);
    try {
      return await work(shop);
    } finally {
      await shop.#close();
    }
  }

  private constructor(podman: Podman, root: string, { paths, place }: ArrivalSite) {
    this.#podman = podman;
    this.#root = root;
    this.#layout = layoutOf(paths);
    this.#place = withNetwork(
      { ...place, cwd: root, env: { ...podman.env, TMPDIR: join(root, 'scratch/tmp') } },
      [],
    );
  }

  /** `user` takes the place of the image's USER. */
  async build({ context, dockerfile, target, args }: Recipe, user?: string): Promise<Image> {
    const name = `localhost/built:${++this.#made}`;
    // The OCI format has no SHELL. The host's network is what any other build has.
    const flags = ['--layers', '--format=docker', '--network=host', `--tag=${name}`];
    flags.push(...this.#fileFlags(dockerfile, args));
    // Under root, each RUN gets a cgroup of its own, beside which its niceness does not count.
    if (!this.#podman.rootless && hasCpuCgroups()) flags.push(`--cpu-shares=${CPU_SHARES}`);
    if (target) flags.push(`--target=${target}`);
    flags.push(...Object.keys(args).map((arg) => `--build-arg=${arg}`));
    const place = { ...this.#place, env: { ...args, ...this.#place.env } };
    await this.#step('podman build', this.#command('build', ...flags, context), place);
    return this.#keep(name, user);
  }

  async pull(reference: string, user?: string): Promise<Image> {
    if (!IMAGE_REFERENCE.test(reference))
      throw new GearError(
        'invalid_config',
        `${quoted(reference)} is not the name of an image.`,
        'Write it like registry.example.com/shop:1.4',
      );
    this.#place.report({ type: 'step', text: `Pulling ${reference}` });
    const id = await this.#take(`docker://${reference}`);
    const [name, asked] = reference.split('@');
    const digest =
      asked ?? (await this.#ask(/^sha256:\w{64}$/m, 'image', 'inspect', '--format={{.Digest}}', id));
    this.#place.report({ type: 'step', text: `Pinned ${name} to ${digest}` });
    return { ...(await this.#keep(id, user)), pulled: `${name}@${digest}` };
  }

  /** From an archive that has been unpacked in `directory`. */
  async import(directory: string, { format }: SavedImage): Promise<Image> {
    // A short name, since podman names the image after its path.
    const pack =
      format === 'oci'
        ? ['ln', '-s', directory, 'scratch/saved']
        : ['tar', '-cf', 'scratch/saved', '-C', directory, '.'];
    await this.#step(pack[0] ?? '', pack);
    return this.#keep(await this.#take(`${format}:scratch/saved`));
  }

  /** Names the Dockerfile, or a copy of it that podman's cache handles rightly. */
  #fileFlags(dockerfile: string, args: Environment): string[] {
    const text = readFileSync(dockerfile).toString('latin1');
    const labelled = withArgumentLabels(text, args);
    if (labelled === text) return [`--file=${dockerfile}`];
    const copy = join(this.#root, 'scratch/Dockerfile');
    writeFileSync(copy, Buffer.from(labelled, 'latin1'));
    const ignore = [`${dockerfile}.containerignore`, `${dockerfile}.dockerignore`].find((path) =>
      existsSync(path),
    );
    return [`--file=${copy}`, ...(ignore ? [`--ignorefile=${ignore}`] : [])];
  }

  #take(source: string): Promise<string> {
    return this.#ask(/^[0-9a-f]{64}$/m, 'pull', '--quiet', source);
  }

  async #keep(name: string, runAs?: string): Promise<Image> {
    const saved = join(this.#root, 'scratch/out');
    rmSync(saved, { recursive: true, force: true });
    await this.#step(
      'podman save',
      this.#command('save', '--quiet', '--format=oci-dir', '--uncompressed', '--output=scratch/out', name),
    );
    const { user, ...image } = moveImage(saved, this.#layout);
    return { ...image, ...(await this.#idsOf(name, runAs || user)) };
  }

  /** The numbers of an image's USER, which may be a name in its own /etc/passwd. */
  async #idsOf(image: string, user: string): Promise<{ uid: number; gid: number }> {
    const [who = '', group = ''] = user.split(':');
    if (['', '0', 'root'].includes(who)) return { uid: 0, gid: 0 };
    const script = 'cd "$("$@")" && { cat etc/passwd; echo; echo GROUPS; cat etc/group; } 2>/dev/null; true';
    const mount = this.#bare('image', 'mount', image);
    const files = await this.#output('podman image mount', this.#apart(['sh', '-c', script, 'sh', ...mount]));
    const [users, groups] = files
      .split('\nGROUPS\n')
      .map((text) => text.split('\n').map((line) => line.split(':')));
    const account = users?.find(([name, , uid]) => name === who || uid === who);
    const uid = Number(account?.[2] ?? who);
    const gid = Number(
      group ? (groups?.find(([name]) => name === group)?.[2] ?? group) : (account?.[3] ?? 0),
    );
    if (Number.isInteger(uid) && Number.isInteger(gid)) return { uid, gid };
    throw new GearError(
      'build_failed',
      `The image is to run as ${quoted(user)}, which it has no account for.`,
      'Add the account, or give the user as a number.',
    );
  }

  /** The cache may grow to a few times what one build needs. Then it starts afresh. */
  async #close(): Promise<void> {
    const first = join(this.#root, 'first-size');
    if (existsSync(join(this.#root, 'busy'))) return this.#podman.remove(this.#root);
    await this.#podman.remove(join(this.#root, 'scratch'));
    const size = await this.#podman.sizeInKiB(this.#root);
    if (!existsSync(first) && existsSync(this.#layout)) writeFileSync(first, String(size));
    const least = Number(readIfExists(first)?.toString() ?? 0) || 0;
    if (size > least * CACHE.growth + CACHE.slackKiB) await this.#podman.remove(this.#root);
  }

  async #ask(answer: RegExp, ...args: string[]): Promise<string> {
    const output = await this.#output(`podman ${args[0]}`, this.#command(...args));
    const [found] = answer.exec(output) ?? [];
    if (found) return found;
    throw new GearError(
      'build_failed',
      `podman ${args[0]} answered ${quoted(output)}.`,
      'Use podman 4.3 or later.',
    );
  }

  /** The user sees it only if the step fails. */
  async #output(name: string, argv: string[]): Promise<string> {
    let text = '';
    const report: Workplace['report'] = (event) => {
      if (event.type === 'output' && text.length < 1 << 20) text += event.text;
    };
    await this.#step(name, argv, { ...this.#place, report }).catch((error: unknown) => {
      this.#place.report({ type: 'output', text });
      throw error;
    });
    return text;
  }

  async #step(name: string, argv: string[], place = this.#place): Promise<void> {
    const busy = join(this.#root, 'busy');
    writeFileSync(busy, '');
    try {
      await runStep(name, argv, place, 'build_failed');
      rmSync(busy);
    } catch (error) {
      // Podman tidies up after a build that fails, and the steps before the failure are worth keeping.
      if (error instanceof GearError && error.message.includes('exited with status')) rmSync(busy);
      throw error;
    }
  }

  #command(...args: string[]): string[] {
    return this.#apart(this.#bare(...args));
  }

  #apart(argv: string[]): string[] {
    return this.#podman.asOwner([...APART, ...argv]);
  }

  /** The run root is relative because podman refuses a long one. systemd could not follow pids into the namespace. */
  #bare(...args: string[]): string[] {
    const storage = ['--root=storage', '--runroot=scratch/run', `--tmpdir=${this.#root}/scratch/libpod`];
    return ['podman', ...storage, '--cgroup-manager=cgroupfs', '--events-backend=none', ...args];
  }
}
