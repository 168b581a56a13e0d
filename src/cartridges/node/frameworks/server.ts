import { GearError } from '../../../base/errors.ts';
import { readAppConfig } from '../../../gear/app-config.ts';
import { findHook } from '../../../hooks/find.ts';
import type { Framework } from '../../plan/framework.ts';
import type { Plan, PlanInput, PlanPart } from '../../plan/plan.ts';
import { readProcfile } from '../../procfile.ts';
import { readPackageJson } from '../package-json.ts';
import { has } from './project.ts';

// What the plans of all server frameworks have in common.

export type Web = NonNullable<Plan['web']>;

/** Gives a server the visitor's scheme and address. */
export const BEHIND_ROUTER = 'behind-router.cjs';

const LEADING_BUILD = /^((npm|pnpm|yarn|bun)( run)?|next|nuxt|nuxi|nest|vite|react-router) build *&& */;
const RUNS_SEVERAL = /(?<![&>])&(?!&)|\|\||\b(concurrently|if)\b/;

/** Preloads the proxy settings into a framework's server. A legacy app gets nothing that could change how it runs. */
export function serverFramework({ name, detect, plan }: Framework): Framework {
  return {
    name,
    detect,
    plan(app) {
      const { preload, ...part } = plan(app);
      const isSite = part.web && 'root' in part.web && !namesWeb(app.repo);
      if (!app.legacy) return isSite ? part : { ...part, preload: [BEHIND_ROUTER, ...(preload ?? [])] };
      const { caches, asset_paths } = part;
      return { ...(caches && { caches }), ...(asset_paths && { asset_paths }) };
    },
  };
}

/** The framework's own build, for an app that has no other. */
export function buildWith(repo: string, command: string): PlanPart {
  const { scripts } = readPackageJson(repo);
  const hasOwn =
    scripts.build ||
    scripts['heroku-postbuild'] ||
    /\b(build|generate|tsc)\b/.test((scripts.postinstall ?? '').replace('prisma generate', '')) ||
    findHook(repo, 'build') ||
    namesWeb(repo);
  return hasOwn ? {} : { build: { value: command, source: 'package.json' }, build_command: command };
}

/**
 * Starts `web` where the app names no server, or where its start script ends with the framework's `stock` command. What
 * the script does before that is kept. A function is given the stock command with its options.
 */
export function startWith(
  repo: string,
  stock: RegExp,
  web: Web | ((stock: string) => Web | undefined),
): PlanPart {
  const { scripts, main } = readPackageJson(repo);
  const script = scripts.start?.trim() ?? '';
  if (!script && has(repo, 'server.js')) return {};
  if (!script && main && has(repo, main) && /(^|\/)server\b/.test(main)) return {};
  const found = new RegExp(`(?<=^|\\s)(?:npx )?((?:${stock.source})(?: +-[^&|;]*)?)$`).exec(script);
  if (script && (!found || RUNS_SEVERAL.test(script))) return {};

  const chosen = typeof web === 'function' ? web(found?.[1] ?? '') : web;
  if (!chosen) return {};
  const before = script
    .slice(0, found?.index)
    .replace(LEADING_BUILD, '')
    // The variable has the plan's preloads.
    .replace(/\bNODE_OPTIONS=/, () => 'NODE_OPTIONS="$NODE_OPTIONS "')
    .replace(/\b(PORT|HOST|HOSTNAME)=\S+ +/g, '');
  if ('root' in chosen) return /&&|;/.test(before) ? {} : { web: chosen };
  const prestart = scripts.prestart ? `(${scripts.prestart}\n) || exit\n` : '';
  return { web: { command: prestart + before + chosen.command } };
}

/** Refuses an app that has nothing for us to start, unless it says itself how it is to be served. */
export function refuse({ repo, legacy }: PlanInput, cause: string, fix: string): undefined {
  if (legacy || namesWeb(repo) || readAppConfig(repo).document_root) return undefined;
  throw new GearError('invalid_config', cause, fix);
}

/** A static site below a base path, with `fallback` as the page for deep links if it is a single-page app. */
export function site(root: string, base: string | undefined, fallback?: string): Web {
  return {
    root,
    spa: fallback !== undefined,
    ...(fallback && fallback !== 'index.html' && { fallback }),
    ...(base && { base: `/${base}` }),
  };
}

/** The asset path for a directory below a base path, which has no slash at either end. */
export function assetsAt(base: string | undefined, path: string, dir: string): PlanPart {
  return { asset_paths: [{ url: `/${base ? `${base}/` : ''}${path}`, dir }] };
}

export function namesWeb(repo: string): boolean {
  return readProcfile(repo).has('web') || readAppConfig(repo).processes.web?.command !== undefined;
}
