import { join, posix } from 'node:path';
import { filesIn } from '../../../hooks/find.ts';
import { peek } from '../../advice/read.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { configFile, configText, has, pathSetting, plainPath, rangeOf, variableOf } from './project.ts';
import { assetsAt, buildWith, serverFramework, site, startWith } from './server.ts';

const STOCK = /next(?: start| dev)?/;
const ADDRESS_OPTION = / +(-p|--port|-H|--hostname)[ =]*("[^"]*"|\S+)/g;
/** Next derives the id of each server action from this key, and by default makes a new key for each build. */
const ACTIONS_KEY = 'NEXT_SERVER_ACTIONS_ENCRYPTION_KEY';

export const next = serverFramework({
  name: 'Next.js',
  detect(app) {
    const { repo } = app;
    if (!rangeOf(repo, 'next')) return undefined;
    const hasPages = ['app', 'pages', 'src/app', 'src/pages'].some((folder) => has(repo, folder));
    return configFile(repo, 'next') ?? (hasPages ? 'package.json' : undefined);
  },

  plan(app) {
    const { repo, built } = app;
    const config = configText(repo, 'next');
    const named = pathSetting(config, 'distDir');
    const exported = built ? exportedTo(repo, named) : guessExport(config, named);
    // With `output: "export"`, distDir names the exported site.
    const dist = (exported ? undefined : ((built ? builtIn(repo, named) : undefined) ?? named)) ?? '.next';
    return combine(
      buildWith(repo, 'next build'),
      { caches: [`${dist}/cache`] },
      exported ? sitePlan(repo, exported, pathSetting(config, 'basePath')) : serverPlan(app, dist, config),
    );
  },
});

function sitePlan(repo: string, root: string, base: string | undefined): PlanPart {
  return combine(
    startWith(repo, STOCK, site(root, base)),
    assetsAt(base, '_next/static', `${root}/_next/static`),
  );
}

function serverPlan(app: PlanInput, dist: string, config: string): PlanPart {
  const { repo, built } = app;
  const { basePath, assetPrefix, appDirectory } = buildSettings(repo, dist);
  const standalone = posix.join(dist, 'standalone', appDirectory);
  const isStandalone = built ? has(repo, `${standalone}/server.js`) : hasOutput(config, 'standalone');
  const command = (stock: string): string => {
    if (isStandalone) return `node ${standalone}/server.js`;
    return `${stock.startsWith('next start') ? stock.replace(ADDRESS_OPTION, '') : 'next start'} -H "$HOST"`;
  };
  return combine(
    { preload: ['next-origin.cjs'] },
    startWith(repo, STOCK, (stock) => ({ command: command(stock) })),
    assetsAt(assetPrefix ?? basePath, '_next/static', `${dist}/static`),
    // Only the build gets the key. The server finds it in the output, which another app may have built.
    built || variableOf({ ...app, env: {} }, ACTIONS_KEY)
      ? {}
      : { secrets: { [ACTIONS_KEY]: { encoding: 'base64' } } },
    isStandalone ? standalonePlan(repo, dist, standalone) : {},
  );
}

/** The standalone server works in its own directory, to which Next copies none of these files. */
function standalonePlan(repo: string, dist: string, standalone: string): PlanPart {
  const shipped = ['public', `${dist}/static`, '.env.local', '.env.production.local'].filter((path) =>
    has(repo, path),
  );
  return {
    env: { HOSTNAME: '${HOST}' },
    mirror: { into: standalone, paths: shipped },
  };
}

function hasOutput(config: string, kind: string): boolean {
  return new RegExp(`\\boutput["']?\\s*:\\s*["'\`]${kind}\\b`).test(config);
}

function guessExport(config: string, named: string | undefined): string | undefined {
  return hasOutput(config, 'export') ? (named ?? 'out') : undefined;
}

/** Next removes export-detail.json from a build that needs a server. Its path is absolute, and may be another host's. */
function exportedTo(repo: string, named: string | undefined): string | undefined {
  const out = textField(peek(repo, '.next/export-detail.json'), 'outDirectory');
  if (out === undefined) return undefined;
  return [named ?? [], 'out', plainPath(posix.basename(out)) ?? []]
    .flat()
    .find((root) => out.endsWith(`/${root}`) && has(repo, root));
}

function builtIn(repo: string, named: string | undefined): string | undefined {
  return [named ?? [], '.next', filesIn(repo, '.').filter(plainPath)]
    .flat()
    .find((folder) => has(repo, join(folder, 'required-server-files.json')));
}

/** The settings that the build ran with, however next.config computed them. */
function buildSettings(
  repo: string,
  dist: string,
): { basePath: string | undefined; assetPrefix: string | undefined; appDirectory: string } {
  const text = peek(repo, join(dist, 'required-server-files.json'));
  const [basePath, assetPrefix, appDirectory = ''] = ['basePath', 'assetPrefix', 'relativeAppDir'].map(
    (key) => plainPath(textField(text, key)),
  );
  return { basePath, assetPrefix, appDirectory };
}

function textField(json: string, key: string): string | undefined {
  return new RegExp(`"${key}":\\s*"([^"]*)"`).exec(json)?.[1];
}
