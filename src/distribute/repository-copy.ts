import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import { readIfExists, writeAtomic } from '../base/files.ts';
import { Queue } from '../base/queue.ts';
import { gitEnvironment, gitFailure, Repository } from '../build/repository.ts';

// For a push straight to the directory. A daemon's own git is given other hooks.
const REFUSAL = `#!/bin/sh\necho "This copy is read-only. Push to the app's git URL." >&2\nexit 1\n`;

// git fetch waits for ever on a connection that was reset. So it is ended when descriptor 4 closes, as it also does
// when the daemon dies. On SIGTERM, git removes its locks.
const LIFELINE = '{ read -r _ <&4; kill -s TERM 0; } >/dev/null 2>&1 3>&- &';

/**
 * One of the copies of a scaled app's repository. Its version is the term of the conductor that last moved its refs,
 * and a copy only ever goes to a later one. git's own protocol runs between two copies, over an order's stream.
 */
export class RepositoryCopy {
  readonly repository: Repository;
  readonly #writes = new Queue();
  #version: number;

  constructor(path: string) {
    this.repository = new Repository(path);
    this.#version = Number(readIfExists(this.#versionFile)?.toString()) || 0;
  }

  get version(): number {
    return this.#version;
  }

  /** The version comes first: a crash between the two leaves the old refs under a new number, which harms nothing. */
  change(version: number, edit: (repository: Repository) => Promise<void>): Promise<void> {
    return this.#writes.run(async () => {
      await this.#setVersion(version);
      await edit(this.repository);
    });
  }

  offer(stream: Duplex, signal: AbortSignal): Promise<void> {
    const settings = ['-c', 'transfer.hideRefs=!refs/gear'];
    return this.#speak([...settings, 'upload-pack', this.repository.path], stream, signal);
  }

  /** Takes every ref of a copy that is at version `wanted`, or only some commits. */
  receive(stream: Duplex, wanted: number | string[], signal: AbortSignal): Promise<void> {
    return this.#writes.run(async () => {
      const whole = typeof wanted === 'number';
      // A flush packet tells the other side that nothing is wanted.
      if (whole && wanted <= this.#version) return void stream.resume().end('0000');
      const fetch = ['fetch', '--quiet', '--no-tags', '--no-write-fetch-head', '--no-recurse-submodules'];
      const what = whole ? ['--prune', '--update-head-ok', 'fd::3', '+refs/*:refs/*'] : ['fd::3', ...wanted];
      await this.#speak(
        ['-c', 'protocol.fd.allow=always', '-c', 'gc.autoDetach=false', ...fetch, ...what],
        stream,
        signal,
      );
      if (whole) await this.#setVersion(wanted);
    });
  }

  get #versionFile(): string {
    return join(this.repository.path, 'gear-version');
  }

  async #setVersion(version: number): Promise<void> {
    if (this.#version === 0) {
      await mkdir(join(this.repository.path, 'hooks'), { recursive: true });
      await writeAtomic(join(this.repository.path, 'hooks/pre-receive'), REFUSAL, 0o755);
    }
    await writeAtomic(this.#versionFile, `${version}\n`);
    this.#version = version;
  }

  async #speak(args: string[], stream: Duplex, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const fetching = args.includes('fetch');
    const script = `${LIFELINE} exec "$@" 4<&-${fetching ? '' : ' <&3 >&3'}`;
    const git = spawn('sh', ['-c', script, 'git', 'git', `--git-dir=${this.repository.path}`, ...args], {
      // Version 2 serves a commit by its id, even from a repository that has no refs yet.
      env: { ...gitEnvironment(), GIT_PROTOCOL: 'version=2' },
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe', 'pipe', 'pipe'],
    });
    const wire = (git.stdio[3] as Duplex).on('error', () => {});
    // git fetch stops writing before it has read the pack.
    wire.allowHalfOpen = true;
    stream.pipe(wire).pipe(stream);
    const lifeline = (git.stdio[4] as Duplex).on('error', () => {});
    git.once('exit', () => lifeline.destroy());
    const hangUp = (): void => [wire, lifeline].forEach((each) => each.destroy());
    signal.addEventListener('abort', hangUp);
    const [complaints, [status]] = (await Promise.all([
      git.stderr && text(git.stderr),
      once(git, 'close'),
    ])) as [string, [number]];
    signal.removeEventListener('abort', hangUp);
    stream.resume();
    signal.throwIfAborted();
    if (status !== 0) throw gitFailure('Copying the repository', complaints);
  }
}
