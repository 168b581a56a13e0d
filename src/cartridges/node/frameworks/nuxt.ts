import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { readPackageJson } from '../package-json.ts';
import { nitroPlan } from './nitro.ts';
import { configFile, configText, has, majorOf, pathSetting, rangeOf } from './project.ts';
import { assetsAt, buildWith, serverFramework, site, startWith } from './server.ts';

const STOCK = /nux[ti](?: dev| start| preview)?/;

export const nuxt = serverFramework({
  name: 'Nuxt',
  detect: ({ repo }) => (rangeOf(repo, 'nuxt') ? (configFile(repo, 'nuxt') ?? 'package.json') : undefined),

  plan(app) {
    const { repo } = app;
    const config = configText(repo, 'nuxt');
    const generates = /\bnux[ti] generate\b|--prerender|run generate\b/.test(
      readPackageJson(repo).scripts.build ?? '',
    );
    const fallback = /\bssr\s*:\s*false\b/.test(config) ? '200.html' : undefined;
    if (majorOf(repo, 'nuxt') === 2) return nuxt2Plan(app, config, generates, fallback);
    return combine(
      buildWith(repo, 'nuxt build'),
      nitroPlan(app, {
        stock: STOCK,
        assets: pathSetting(config, 'buildAssetsDir') ?? '_nuxt',
        // Modules have settings of the same name.
        base: pathSetting(/\bapp\s*:\s*\{[^{}]*/.exec(config)?.[0] ?? '', 'baseURL'),
        generates,
        fallback,
      }),
    );
  },
});

/** Nuxt 2 has no Nitro. Its own `nuxt start` is the production server. */
function nuxt2Plan(
  { repo, built }: PlanInput,
  config: string,
  generates: boolean,
  fallback: string | undefined,
): PlanPart {
  const isStatic = /\btarget\s*:\s*["']static\b/.test(config);
  const isSite = built ? has(repo, 'dist/200.html') : generates || isStatic;
  return combine(
    buildWith(repo, isStatic ? 'nuxt generate' : 'nuxt build'),
    startWith(repo, STOCK, isSite ? site('dist', undefined, fallback) : { command: 'nuxt start' }),
    assetsAt(undefined, '_nuxt', isSite ? 'dist/_nuxt' : '.nuxt/dist/client'),
  );
}
