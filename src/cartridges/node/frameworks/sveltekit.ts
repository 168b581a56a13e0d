import { filesIn } from '../../../hooks/find.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { configFile, configText, has, majorOf, pathSetting, plainPath, rangeOf } from './project.ts';
import { assetsAt, buildWith, refuse, serverFramework, site, startWith, type Web } from './server.ts';

const STOCK = /vite(?: dev| preview)?|svelte-kit (?:dev|preview)/;
const ADAPTER = /["'](@sveltejs\/adapter-[\w-]+|svelte-adapter-[\w-]+)["']/g;
/** Vite has a setting of the same name. */
const ENV_PREFIX = /\badapter\s*:\s*\w+\(\s*\{[^}]*\benvPrefix\s*:\s*["'](\w+)["']/;
const NODE = '@sveltejs/adapter-node';
const STATIC = '@sveltejs/adapter-static';
/** The apps of these adapters are ordinary Node code. Those of Cloudflare's need that platform's bindings. */
const REPLACEABLE = /^@sveltejs\/adapter-(auto|vercel|netlify)$/;
/** The major version of adapter-node for each of SvelteKit's. */
const ADAPTER_VERSIONS: Record<number, string> = { 1: '1', 2: '5', 3: '6' };

export const svelteKit = serverFramework({
  name: 'SvelteKit',
  detect: ({ repo }) =>
    rangeOf(repo, '@sveltejs/kit') ? (configFile(repo, 'svelte') ?? 'package.json') : undefined,

  plan(app) {
    const { repo, built } = app;
    const config = configText(repo, 'svelte', 'vite');
    const adapters = [...config.matchAll(ADAPTER)].map(([, name = '']) => name);
    const [out, pages] = [pathSetting(config, 'out') ?? 'build', pathSetting(config, 'pages') ?? 'build'];
    const base = pathSetting(config, 'base');
    const appDir = `${pathSetting(config, 'appDir') ?? '_app'}/immutable`;
    const isSite = built ? has(repo, `${pages}/${appDir}`) : adapters.join() === STATIC;
    const build = buildWith(repo, 'vite build');
    if (isSite) {
      const fallback = pathSetting(config, 'fallback');
      return combine(
        build,
        // The file server sends 404.html by itself, with the right status for a page that does not exist.
        startWith(repo, STOCK, site(pages, base, fallback === '404.html' ? undefined : fallback)),
        assetsAt(base, appDir, `${pages}/${appDir}`),
      );
    }
    // adapter-node writes the base path into its output's folders.
    const client = `${out}/client`;
    const builtBase = filesIn(repo, client).find((name) => has(repo, `${client}/${name}/${appDir}`));
    const path = [plainPath(builtBase) ?? base ?? [], appDir].flat().join('/');
    return combine(
      build,
      replacement(repo, adapters),
      { env: serverVariables(ENV_PREFIX.exec(config)?.[1]) },
      startWith(repo, STOCK, () => server(app, adapters, out)),
      assetsAt(undefined, path, `${client}/${path}`),
    );
  },
});

/** Installs adapter-node under the name of an adapter that would build nothing for this host. */
function replacement(repo: string, adapters: string[]): PlanPart {
  const name = adapters.find((each) => REPLACEABLE.test(each));
  if (!name || adapters.includes(NODE)) return {};
  const version = ADAPTER_VERSIONS[majorOf(repo, '@sveltejs/kit') ?? 0] ?? 'latest';
  const note = `${name} builds for another platform, so ${NODE} is used in its place, and that platform's settings have no effect. To end this notice, use ${NODE} in the configuration.`;
  return {
    extra_packages: [{ name, from: `${NODE}@${version}` }],
    ...(!name.endsWith('-auto') && { notes: [note] }),
  };
}

/** Without PROTOCOL_HEADER, SvelteKit takes every request for HTTPS and refuses forms that are posted over HTTP. */
function serverVariables(prefix = ''): Record<string, string> {
  return {
    [`${prefix}PROTOCOL_HEADER`]: 'x-forwarded-proto',
    ...(prefix && { [`${prefix}HOST`]: '${HOST}', [`${prefix}PORT`]: '${PORT}' }),
  };
}

function server(app: PlanInput, adapters: string[], out: string): Web | undefined {
  const entry = `${out}/index.js`;
  const isUnfit = adapters.length > 0 && adapters.every((name) => name.includes('cloudflare'));
  if (!isUnfit && (!app.built || has(app.repo, entry)))
    return { command: `${adapters.join() === 'svelte-adapter-bun' ? 'bun' : 'node'} ${entry}` };
  return refuse(
    app,
    isUnfit
      ? `${adapters[0]} builds for Cloudflare, whose output is no Node server.`
      : `The build made neither ${entry} nor a static site.`,
    `Install ${NODE}, or ${STATIC} for a site, and use it as the adapter in the configuration. To start other output, name its command in a Procfile.`,
  );
}
