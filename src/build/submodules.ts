import { createHash } from 'node:crypto';
import { join, posix } from 'node:path';
import { GearError } from '../base/errors.ts';
import { writeAtomic } from '../base/files.ts';
import { existsSync, mkdirSync } from '../base/guarded-fs.ts';
import { tenancyAt } from '../base/tenancy.ts';
import { quoted } from '../base/text.ts';
import { withNetwork } from '../cartridges/network.ts';
import { shortId } from '../content/manifest.ts';
import { shellWords } from '../hooks/interpreter.ts';
import { runQuietly, type Workplace } from '../supervise/command.ts';
import { fetchAsApp } from './fetch-as-app.ts';
import { Repository } from './repository.ts';

/** A commit in a repository that has it. A submodule also has its path in the app, and its URL. */
export interface Source {
  repository: Repository;
  commit: string;
  path?: string;
  url?: string;
}

/** Finds submodules' commits: among what was pushed, or else by fetching into a cache with the app's environment. */
export class Submodules {
  readonly #cache: string;
  readonly #place: Workplace;

  constructor(cache: string, place: Workplace) {
    this.#cache = cache;
    this.#place = withNetwork(place, ['git_ssl_cainfo']);
  }

  async find(parent: Source, pathInParent: string, commit: string): Promise<Source> {
    const path = join(parent.path ?? '', pathInParent);
    const refuse = (why: string): GearError =>
      new GearError(
        'missing_content',
        `The submodule ${quoted(path)} is at commit ${shortId(commit)}, ${why}`,
        `Push that commit where the host can fetch it, or to the app: git fetch ${shellWords([`./${path}`])} HEAD && git push gear FETCH_HEAD:refs/submodules/${shortId(commit)}`,
      );
    const url = resolveUrl(await declaredUrl(parent, pathInParent), parent.url);
    if (await parent.repository.has(commit)) return { repository: parent.repository, commit, path, url };
    if (url === undefined) throw refuse('and .gitmodules has no URL for it, or only a relative one.');

    const repository = new Repository(
      join(this.#cache, createHash('sha256').update(url).digest('hex').slice(0, 16)),
    );
    const source = { repository, commit, path, url };
    if (existsSync(repository.path) && (await repository.has(commit))) return source;
    this.#place.report({ type: 'step', text: `Fetching the submodule ${quoted(path)}` });
    mkdirSync(repository.path, { recursive: true });
    await repository.create();
    repository.removeStaleLocks();
    let output = '';
    // Not every server lets a commit be asked for by its id.
    for (const wanted of [
      [`${commit}:refs/fetched/${commit}`],
      ['+refs/heads/*:refs/heads/*', '+refs/tags/*:refs/tags/*'],
    ]) {
      output = await this.#fetch(repository, url, wanted, commit);
      if (await repository.has(commit)) return source;
    }
    throw refuse(`which could not be fetched from ${withoutCredentials(`${url}.\n${output}`).trim()}`);
  }

  async #fetch(repository: Repository, url: string, refspecs: string[], commit: string): Promise<string> {
    const { cwd, signal, timeoutSeconds } = this.#place;
    const env = {
      ...this.#place.env,
      GIT_TERMINAL_PROMPT: '0',
      GIT_ALLOW_PROTOCOL: 'https:http:ssh:git:file',
    };
    if (tenancyAt(cwd)) return fetchAsApp(repository, { url, refspecs, commit }, { ...this.#place, env });
    // The URL may hold a password, so it goes by a file of ours that only this command reads.
    const config = join(repository.path, 'origin');
    await writeAtomic(config, `[remote "origin"]\n\turl = ${JSON.stringify(url)}\n`);
    const argv = [
      'git',
      `--git-dir=${repository.path}`,
      '-c',
      `include.path=${config}`,
      '-c',
      'gc.auto=0',
      'fetch',
      '--quiet',
      '--no-tags',
      'origin',
      ...refspecs,
    ];
    const { status, output } = await runQuietly(
      { argv, cwd, env },
      { signal, timeoutMs: timeoutSeconds * 1000 },
    );
    return status === 'timeout' ? 'It timed out.' : output;
  }
}

/** From the .gitmodules of that very commit, and no file of the host's that it asks to include. */
async function declaredUrl({ repository, commit }: Source, path: string): Promise<string | undefined> {
  const listing = await repository
    .git(['config', '--no-includes', '--blob', `${commit}:.gitmodules`, '-z', '--list'])
    .catch(() => '');
  const settings = new Map(listing.split('\0').map((entry) => entry.split('\n', 2) as [string, string]));
  const [key] =
    [...settings].find(([name, value]) => name.endsWith('.path') && value?.replace(/\/$/, '') === path) ?? [];
  return key && settings.get(key.replace(/path$/, 'url'));
}

/** A relative URL is relative to the parent's. The app's own repository has none: it was pushed here. */
function resolveUrl(url: string | undefined, parent: string | undefined): string | undefined {
  if (url === undefined || /^-|\p{Cc}/u.test(url)) return undefined;
  if (!/^\.\.?\//.test(url)) return url;
  const [, origin = '', path] = /^(\w+:\/\/[^/]*|[^/:]+:)?(.+)$/.exec(parent ?? '') ?? [];
  return path && `${origin}${posix.join(path, url)}`;
}

function withoutCredentials(text: string): string {
  return text.replace(/(:\/\/)[^/\s]*@/g, '$1');
}
