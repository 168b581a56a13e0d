import { join } from 'node:path';
import { z } from 'zod';
import { ifExists, readHead, writeJson } from '../../base/files.ts';
import { mkdirSync } from '../../base/guarded-fs.ts';
import type { Job } from '../../base/progress.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import type { Gear } from '../../gear/gear.ts';
import { textIn, valueAt } from '../pins/files.ts';
import { requestOf } from './engines.ts';
import { below, downloadText, Unavailable } from './http.ts';
import { hostRegistry } from './npm-source.ts';
import type { Request } from './requests.ts';

const MOST_PACKAGES = 300;
const AT_ONCE = 12;

/** The `engines.node` of each `name@version`, or "" where it has none or the registry has no such package. */
const knownSchema = z.record(z.string(), z.string());

/** What packages ask of Node, from the host's registry. The gear keeps the answers, so each is asked for once. */
export async function registryEngines(
  { paths, state }: Gear,
  packages: string[],
  { report, signal }: Job,
): Promise<Request[]> {
  const wanted = publicOnes(packages, paths.staging.repo, Object.keys(state.env)).slice(0, MOST_PACKAGES);
  if (wanted.length === 0) return [];
  const file = join(paths.cache, 'engines.json');
  const earlier = readKnown(file);
  const known = Object.fromEntries(Object.entries(earlier).filter(([name]) => wanted.includes(name)));
  const waiting = wanted.filter((name) => known[name] === undefined);
  if (waiting.length > 0) {
    const registry = await hostRegistry(signal);
    const ask = async (): Promise<void> => {
      for (let name = waiting.pop(); name && URL.canParse(registry); name = waiting.pop()) {
        const range = await engineOf(registry, name, signal);
        if (range === undefined) return;
        known[name] = range;
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, ask));
    if (wanted.some((name) => known[name] === undefined)) {
      const text = `The npm registry did not say which Node the dependencies need. If they need another than the app gets, name it in package.json: "engines": { "node": "24.x" }`;
      report({ type: 'notice', text });
    }
    mkdirSync(paths.cache, { recursive: true });
    await writeJson(file, known);
  }
  return wanted.flatMap((name) => requestOf(known[name], `the package ${name}`));
}

async function engineOf(
  registry: string,
  specifier: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  const path = specifier.replace('/', '%2f').replace(/(?<=.)@/, '/');
  try {
    const range = valueAt(JSON.parse(await downloadText(below(registry, path), signal)), 'engines', 'node');
    return typeof range === 'string' ? range : '';
  } catch (error) {
    if (error instanceof SyntaxError) return '';
    if (!(error instanceof Unavailable)) throw error;
    return [400, 401, 403, 404, 405].includes(error.status ?? 0) ? '' : undefined;
  }
}

/** The names of packages that the app gets from a registry of its own are not sent to the host's. */
function publicOnes(packages: string[], repo: string, variables: string[]): string[] {
  if (packages.length === 0 || variables.some((name) => /^(npm|pnpm|yarn|bun)_.*registry/i.test(name)))
    return [];
  const settings = ['.npmrc', '.yarnrc', '.yarnrc.yml', 'bunfig.toml']
    .map((name) => textIn(repo, findUpwards(repo, name) ?? name))
    .join('\n');
  if (/^(registry|npmRegistryServer)\b(?!.*\/\/registry\.(npmjs\.org|yarnpkg\.com))/m.test(settings))
    return [];
  return packages.filter(
    (name) => !name.startsWith('@') || !settings.includes(name.slice(1, name.indexOf('/'))),
  );
}

function readKnown(file: string): Record<string, string> {
  try {
    return knownSchema.parse(JSON.parse(ifExists(() => readHead(file, 1 << 20).toString()) ?? '{}'));
  } catch {
    // It is only a cache.
    return {};
  }
}
