import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import satisfies from 'semver/functions/satisfies.js';
import { GearError } from '../../base/errors.ts';
import { hostPath } from '../../gear/environment.ts';
import { Unavailable } from './http.ts';
import { type Tool, titleOf } from './record.ts';
import { nodeArchitecture, type Source, unpack, usesMusl } from './unpack.ts';

/** Major versions of npm, the newest first, each with the versions of Node that it runs on. */
const NPM_FOR_NODE = [
  ['11', '^20.17.0 || >=22.9.0'],
  ['10', '^18.17.0 || >=20.5.0'],
  ['9', '*'],
] as const;

/**
 * A runtime's packages on the npm registry. The host's npm fetches them with the agent's settings, so it uses the host's
 * mirror, proxy and credentials and checks each package's integrity. No app's settings count: all apps share the result.
 */
export function npmSource(tool: Tool): Source {
  return {
    name: 'the npm registry',

    async versions(scratch, signal) {
      const listed = await npm(['view', await packageOf(tool), 'versions', '--json'], scratch, signal);
      return [JSON.parse(listed) as unknown].flat(2).map(String);
    },

    async fetch(version, target, scratch, signal) {
      const get = async (specifier: string, directory: string): Promise<void> => {
        const file = await npm(['pack', '--ignore-scripts', specifier], scratch, signal);
        await unpack(join(scratch, file.trim().split('\n').at(-1) ?? ''), join(target, directory), signal);
      };
      await get(`${await packageOf(tool, version)}@${version}`, tool === 'deno' ? 'bin' : '.');
      chmodSync(join(target, 'bin', tool), 0o755);
      if (tool === 'bun') symlinkSync('bun', join(target, 'bin/bunx'));
      if (tool !== 'node') return;
      // Node's package has no npm, and a distribution's npm may run only on the distribution's Node.
      await get(
        `npm@${NPM_FOR_NODE.find(([, range]) => satisfies(version, range))?.[0]}`,
        'lib/node_modules/npm',
      );
      for (const name of ['npm', 'npx'])
        symlinkSync(`../lib/node_modules/npm/bin/${name}-cli.js`, join(target, 'bin', name));
    },
  };
}

/** The registry that the host's npm is set to. */
export async function hostRegistry(signal: AbortSignal): Promise<string> {
  const set = process.env.npm_config_registry ?? process.env.NPM_CONFIG_REGISTRY;
  if (set) return set;
  const options = { cwd: '/', env: { PATH: hostPath() }, cancelSignal: signal, reject: false };
  return (await execa('npm', ['config', 'get', 'registry'], options)).stdout;
}

async function packageOf(tool: Tool, version?: string): Promise<string> {
  const musl = await usesMusl();
  const { arch } = process;
  const isCommon = arch === 'x64' || arch === 'arm64';
  if (tool === 'node' && !musl) return `node-linux-${nodeArchitecture()}`;
  if (tool === 'deno' && isCommon && !musl) return `@deno/linux-${arch}-glibc`;
  if (tool === 'bun' && isCommon) {
    // Before 1.5, processors without AVX2 had a package of their own.
    const baseline =
      arch === 'x64' &&
      version &&
      satisfies(version, '<1.5') &&
      !/\bavx2\b/.test(readFileSync('/proc/cpuinfo', 'utf8'));
    return `@oven/bun-linux-${arch === 'x64' ? arch : 'aarch64'}${musl ? '-musl' : ''}${baseline ? '-baseline' : ''}`;
  }
  throw new Unavailable(`the npm registry has no ${titleOf(tool)} for ${arch}${musl ? ' with musl' : ''}`);
}

async function npm(args: string[], scratch: string, signal: AbortSignal): Promise<string> {
  mkdirSync(scratch, { recursive: true });
  // With this file, npm takes no settings from a project above the agent's home.
  writeFileSync(join(scratch, 'package.json'), '{}');
  const { failed, stdout, stderr, shortMessage } = await execa(
    'npm',
    [
      ...args,
      '--loglevel=error',
      '--no-update-notifier',
      '--fetch-retries=1',
      '--fetch-retry-mintimeout=500',
    ],
    {
      cwd: scratch,
      env: { PATH: hostPath(), npm_config_cache: process.env.npm_config_cache ?? join(scratch, 'cache') },
      cancelSignal: signal,
      reject: false,
    },
  );
  signal.throwIfAborted();
  if (!failed) return stdout;
  const name = args.find((word, index) => index > 0 && !word.startsWith('-'));
  const code = /^npm (?:error|ERR!) code (\w+)/m.exec(stderr)?.[1];
  if (code === 'EINTEGRITY')
    throw new GearError(
      'checksum_mismatch',
      `${name} from the npm registry does not match its integrity, and was not installed.`,
      "Deploy again. If that fails too, check the registry's mirror and the agent's proxy.",
    );
  if (code === 'ETARGET' || code === 'E404') throw new Unavailable(`the npm registry has no ${name}`);
  throw new Unavailable(`npm could not fetch ${name} (${code ?? shortMessage?.split('\n')[0]})`);
}
