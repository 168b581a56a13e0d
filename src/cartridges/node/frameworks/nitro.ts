import { peek } from '../../advice/read.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { has } from './project.ts';
import { assetsAt, refuse, site, startWith, type Web } from './server.ts';

const SERVER = '.output/server/index.mjs';
const PUBLIC = '.output/public';

/** What a framework that builds with Nitro knows of its own output. */
export interface NitroApp {
  /** Its development and preview commands. */
  stock: RegExp;
  /** The folder of .output/public that has the files with a hash in their names. */
  assets: string;
  base?: string | undefined;
  /** Whether the build is expected to make a static site. */
  generates?: boolean;
  /** The page for the deep links of a static site. */
  fallback?: string | undefined;
}

/** Nitro's output is a server or a static site, whichever framework it was built for. */
export function nitroPlan(app: PlanInput, nitro: NitroApp): PlanPart {
  return combine(
    startWith(app.repo, nitro.stock, (stock) => webOf(app, nitro, stock)),
    assetsAt(nitro.base, nitro.assets, `${PUBLIC}/${nitro.assets}`),
  );
}

function webOf(app: PlanInput, { base, generates, fallback }: NitroApp, stock: string): Web | undefined {
  const { repo, built } = app;
  // The preview commands read .env, and the server itself does not.
  const readsEnv = / (start|preview)\b/.test(stock) && has(repo, '.env');
  const server = { command: `node ${readsEnv ? '--env-file=.env ' : ''}${SERVER}` };
  if (!built) return generates ? site(PUBLIC, base, fallback) : server;

  const preset = /"preset":\s*"([\w-]+)"/.exec(peek(repo, '.output/nitro.json'))?.[1] ?? 'node-server';
  if (has(repo, SERVER)) {
    if (/^node[-_](server|cluster)$/.test(preset)) return server;
    if (preset === 'bun') return { command: `bun ${SERVER}` };
  } else if (['index.html', '200.html'].some((page) => has(repo, `${PUBLIC}/${page}`))) {
    return site(PUBLIC, base, has(repo, `${PUBLIC}/index.html`) ? fallback : '200.html');
  }
  return refuse(
    app,
    has(repo, SERVER)
      ? `The build used Nitro's ${preset} preset, whose output is no Node server.`
      : `The build made neither ${SERVER} nor a site in ${PUBLIC}/.`,
    'Remove the Nitro preset from the configuration and the "build" script, or set it to node-server. To start other output, name its command in a Procfile.',
  );
}
