import { join, relative } from 'node:path';
import { isBuiltByNx, nxName } from '../../monorepo/nx-project.ts';
import { installDirectory } from '../../monorepo/workspace.ts';
import type { Framework } from '../../plan/framework.ts';
import { type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { next } from './next.ts';
import { nuxt } from './nuxt.ts';
import { configFile, has } from './project.ts';
import { reactRouter } from './react-router.ts';
import { startWith } from './server.ts';
import { sitePlan } from './site.ts';

/** The projects of an Nx workspace may all share its dependencies, so only a file of its own shows a project's framework. */
const BY_CONFIGURATION = { next, nuxt, 'react-router': reactRouter };
/** Angular's server, and then that of Nx's Node and NestJS projects. */
const SERVERS = [
  'dist/server/server.mjs',
  'dist/main.js',
  'dist/main.cjs',
  'dist/main.mjs',
  'dist/src/main.js',
];

/** A project that has no build script. `monorepo/nx.ts` builds it, and puts its output in its own directory. */
export const nx: Framework = {
  name: 'Nx',
  detect({ repo }) {
    if (!isBuiltByNx(repo)) return undefined;
    return has(repo, 'project.json')
      ? 'project.json'
      : relative(repo, join(installDirectory(repo), 'nx.json'));
  },

  plan(app) {
    const { repo } = app;
    const source = nx.detect(app) ?? '';
    const [, framework] = Object.entries(BY_CONFIGURATION).find(([tool]) => configFile(repo, tool)) ?? [];
    return {
      ...(framework ? framework.plan(app) : outputPlan(app)),
      ...(framework && { framework: { value: `${framework.name} with Nx`, source } }),
      build: { value: `nx build ${nxName(repo)}`, source },
      build_command: undefined,
    };
  },
};

function outputPlan(app: PlanInput): PlanPart {
  const { repo, built } = app;
  if (!built) return {};
  // A site that webpack has built has a main.js too.
  const server = has(repo, 'dist/index.html') ? undefined : SERVERS.find((file) => has(repo, file));
  if (!server) return sitePlan(app, { roots: ['dist/browser', 'dist'], spa: true });
  return startWith(repo, /nx (?:serve|dev)(?: [\w@/-]+)?/, { command: `node ${server}` });
}
