import { peek } from '../../advice/read.ts';
import type { Framework } from '../../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { fixedPortPlan } from './fixed-port.ts';
import { nitroPlan } from './nitro.ts';
import { configFile, configText, has, rangeOf } from './project.ts';
import { assetsAt, buildWith, refuse, serverFramework, site, startWith } from './server.ts';

const VITE_OR_VINXI = /vite(?: dev| preview)?|vinxi (?:dev|start)/;

export const solidStart = withPackage('SolidStart', ['@solidjs/start'], (app) =>
  combine(
    buildWith(app.repo, rangeOf(app.repo, 'vinxi') ? 'vinxi build' : 'vite build'),
    nitroPlan(app, { stock: VITE_OR_VINXI, assets: '_build' }),
  ),
);

export const nitro = serverFramework({
  name: 'Nitro',
  detect({ repo }) {
    if (!rangeOf(repo, 'nitro') && !rangeOf(repo, 'nitropack')) return undefined;
    const isPlugin = configText(repo, 'vite').includes('nitro/vite');
    return configFile(repo, 'nitro') ?? (isPlugin ? configFile(repo, 'vite') : undefined);
  },
  plan: (app) =>
    combine(
      buildWith(app.repo, configFile(app.repo, 'vite') ? 'vite build' : 'nitro build'),
      nitroPlan(app, { stock: /(?:nitro|vite)(?: dev| preview)?/, assets: 'assets' }),
    ),
});

export const qwik = withPackage('Qwik', ['@builder.io/qwik-city', '@qwik.dev/router'], (app) => {
  const { repo, built } = app;
  const adapter = ['node-server', 'express', 'fastify'].find((name) => has(repo, `adapters/${name}`));
  return combine(
    startWith(repo, VITE_OR_VINXI, () => {
      if (adapter) return { command: `node server/entry.${adapter}.js` };
      if (has(repo, built ? 'dist/index.html' : 'adapters')) return site('dist', undefined);
      return refuse(
        app,
        'This Qwik app has no adapter that builds a Node server or a static site.',
        'Run: npm run qwik add node-server',
      );
    }),
    assetsAt(undefined, 'build', 'dist/build'),
    assetsAt(undefined, 'assets', 'dist/assets'),
  );
});

/** Its start script is written for the build directory, where the compiled files are. */
export const adonis = withPackage('AdonisJS', ['@adonisjs/core'], ({ repo }) =>
  combine(
    startWith(repo, /node (?:bin\/)?server\.js/, (stock) =>
      has(repo, stock.slice('node '.length) || 'bin/server.js')
        ? undefined
        : { command: `node build/${has(repo, 'bin/server.ts') ? 'bin/' : ''}server.js` },
    ),
    // The starter kits keep their SQLite file there.
    peek(repo, 'config/database.ts').includes('tmpPath(') ? { shared_paths: ['build/tmp/'] } : {},
  ),
);

export const hono = withPackage('Hono', ['@hono/node-server'], ({ repo }) =>
  fixedPortPlan(repo, 'src/index.ts'),
);

function withPackage(name: string, packages: string[], plan: (app: PlanInput) => PlanPart): Framework {
  return serverFramework({
    name,
    detect: ({ repo }) => (packages.some((each) => rangeOf(repo, each)) ? 'package.json' : undefined),
    plan,
  });
}
