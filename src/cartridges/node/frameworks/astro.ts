import { join } from 'node:path';
import { readFileSync, rmSync, statSync, writeFileSync } from '../../../base/guarded-fs.ts';
import { filesBelow } from '../../../base/walk.ts';
import { readAppConfig } from '../../../gear/app-config.ts';
import { peek } from '../../advice/read.ts';
import type { Framework } from '../../plan/framework.ts';
import { combine, type Plan, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { readPackageJson } from '../package-json.ts';
import { configFile, configText, has, pathSetting, plainPath } from './project.ts';
import { BEHIND_ROUTER, buildWith, refuse } from './server.ts';
import { asBasePath, assetPaths, dependsOn, settingOf, sitePlan, startsItself } from './site.ts';

const OTHER_ADAPTER =
  /["'](@astrojs\/(?:vercel|netlify|cloudflare|deno)|@deno\/astro-adapter|astro-sst)["'/]/;
const LARGEST_MODULE_BYTES = 64 << 20;

export const astro: Framework = {
  name: 'Astro',
  detect({ repo }) {
    if (!dependsOn(repo, 'astro')) return undefined;
    return configFile(repo, 'astro') ?? (has(repo, 'src/pages') ? 'package.json' : undefined);
  },
  plan: (app) =>
    combine(app.legacy ? {} : buildWith(app.repo, 'astro build'), servingOf(app), {
      // Processed images. The rest of node_modules/.astro has the content of collections, which must be fetched afresh.
      caches: ['node_modules/.astro/assets'],
      build_env: { ASTRO_TELEMETRY_DISABLED: '1' },
    }),
};

function servingOf(app: PlanInput): PlanPart {
  const { repo, built, legacy } = app;
  const config = configText(repo, 'astro');
  const out = outputOf(repo);
  const base = asBasePath(settingOf(config, 'base')?.replace(/^\/?/, '/'));
  const hashed = [pathSetting(config, 'assets') ?? '_astro'];
  const entry = `${out}/server/${plainPath(settingOf(config, 'serverEntry')) ?? 'entry.mjs'}`;
  const hasNodeAdapter = /["']@astrojs\/node["']/.test(config);
  const other = hasNodeAdapter ? undefined : OTHER_ADAPTER.exec(config)?.[1];
  const ownStart = startsItself(repo);

  if (other && !ownStart && rendersOnDemand(repo, config)) {
    refuse(
      app,
      `This Astro app renders pages on demand with ${other}, whose output runs only on that platform.`,
      'Change to the Node adapter, and push again: npx astro add node',
    );
  }
  if (other || readAppConfig(repo).document_root || !(built ? has(repo, entry) : hasNodeAdapter))
    return sitePlan(app, {
      roots: [out, `${out}/client`, '.vercel/output/static'],
      spa: false,
      base,
      hashed,
    });

  const assets = { asset_paths: built ? assetPaths(repo, `${out}/client`, base ?? '', hashed) : [] };
  if (legacy && (ownStart || /\bastro preview\b/.test(readPackageJson(repo).scripts.start ?? '')))
    return assets;
  if (!ownStart && settingOf(config, 'mode') === 'middleware') {
    refuse(
      app,
      '@astrojs/node is in middleware mode, so the build is only a handler, and no server here runs it.',
      `Set mode: 'standalone' in ${configFile(repo, 'astro')}, or start your own server in the "start" script.`,
    );
  }
  return {
    ...assets,
    web: ownStart ? undefined : { command: `node ${entry}` },
    ...(!legacy && {
      preload: [BEHIND_ROUTER, 'astro-address.cjs'],
      // It encrypts the properties of server islands, which a page asks for after it has loaded.
      secrets: { ASTRO_KEY: { encoding: 'base64' } },
    }),
  };
}

/**
 * Astro writes two defaults into the server that it builds, and reads no variable for either. With no allowedDomains it
 * takes every request to be for localhost, so that form posts fail its origin check. An empty pattern allows any host,
 * and the router passes on only the app's own. And sessions would be stored in the staging directory.
 */
export function adaptAstroServer(repo: string, plan: Plan | undefined): void {
  if (plan?.framework?.value !== astro.name || plan.legacy) return;
  const server = join(repo, outputOf(repo), 'server');
  if (!statSync(server, { throwIfNoEntry: false })?.isDirectory()) return;
  for (const name of filesBelow(server, '', /(^|\/)node_modules$/)) {
    const path = join(server, name);
    if (!/\.m?js$/.test(name) || statSync(path).size > LARGEST_MODULE_BYTES) continue;
    const code = readFileSync(path, 'latin1');
    const adapted = code
      .replace(/("allowedDomains": ?)\[\]/, '$1[{}]')
      .replace(
        /("base": ?)"[^"]*\/node_modules\/\.astro\/sessions"/,
        '$1(process.env.GEAR_DATA_DIR ?? "") + "astro-sessions"',
      );
    if (adapted === code) continue;
    rmSync(path);
    writeFileSync(path, adapted, 'latin1');
  }
}

function outputOf(repo: string): string {
  return pathSetting(configText(repo, 'astro'), 'outDir') ?? 'dist';
}

function rendersOnDemand(repo: string, config: string): boolean {
  if (settingOf(config, 'output') === 'server' || has(repo, 'src/actions/index.ts')) return true;
  const sources = has(repo, 'src/') ? [...filesBelow(repo, 'src', /(^|\/)node_modules$/)] : [];
  return sources.some(
    (name) =>
      /\.(astro|[jt]s)$/.test(name) &&
      /^\s*export const prerender\s*=\s*false|\sserver:defer\b/m.test(peek(repo, name)),
  );
}
