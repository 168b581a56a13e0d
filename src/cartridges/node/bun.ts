import { peek } from '../advice/read.ts';
import { valueAt } from '../pins/files.ts';
import type { PlanInput, PlanPart } from '../plan/plan.ts';
import { runtimeChoice } from '../toolchain/plan.ts';
import { has, plainPath, withoutComments } from './frameworks/project.ts';
import { readPackageJson } from './package-json.ts';
import { choosePackageManager, mayUseBun } from './package-manager.ts';

const ENTRIES = ['', 'src/'].flatMap((folder) =>
  ['index', 'server', 'app', 'main'].flatMap((name) =>
    ['ts', 'tsx', 'js'].map((ending) => `${folder}${name}.${ending}`),
  ),
);
/** A command that runs one file with Bun. Its groups are what comes before the flags, the flags, and the file. */
const RUNS_FILE = /^((?:\w+=\S* +)*bun(?: +run)?)((?: +--[\w-]+(?:=\S+)?)*) +([\w./@-]+\.[cm]?[jt]sx?)$/;
const LISTENS = /\bBun\.serve\(|\bserve\b[^;]*\bfrom ["']bun["']|\.listen\(/;
const EXPORTS_SERVER = /\bexport default (app\b|server\b|\{[^]*\b(fetch|routes)\b)/;
const FIXED_PORT = /(?:\.listen\(\s*|\bport(?:: number)? *[:=] *)(\d{2,5})\b/gi;

/** What Bun adds to the plan of an app, if it is the package manager. `planned` is the plan of the app's framework. */
export function bunPlan(app: PlanInput, source: string, planned: PlanPart): PlanPart {
  if (choosePackageManager(app.repo, mayUseBun(app)).name !== 'bun') return {};
  const server = planned.web || app.legacy ? undefined : serverOf(app.repo);
  const { start = '' } = readPackageJson(app.repo).scripts;
  const bun = runtimeChoice('bun', app, source);
  // Tools that name Node in their first line run on Node, as they do under `bun run`.
  const node = server || /(^|\s)bun /.test(start) ? undefined : planned.runtime;
  const runtime = node
    ? { value: `${node.value}; ${bun.value}`, source: `${node.source}, ${bun.source}` }
    : bun;
  if (!server) return { runtime };

  const { file, program, flags } = server;
  const port = fixedPortOf(withoutComments(peek(app.repo, file)));
  if (port === undefined)
    return start ? { runtime } : { runtime, web: { command: `${program}${flags} ${file}` } };
  return {
    runtime,
    web: { command: `${program} --preload "$GEAR_BUN_PRELOAD"${flags} ${file}` },
    start: { value: `${program}${flags} ${file}`, source: 'package.json' },
    env: { GEAR_BUN_PRELOAD: '${ASSETS}/bun-fixed-port.js', GEAR_FIXED_PORT: port },
    notes: [
      `${file} listens on the fixed port ${port}, and is given $PORT in its place. To end this notice, have it listen on Number(process.env.PORT ?? ${port}).`,
    ],
  };
}

/** The templates of Bun, Hono and Elysia have no start script, and name their server in `dev` or `module`. */
function serverOf(repo: string): { file: string; program: string; flags: string } | undefined {
  const { scripts, main } = readPackageJson(repo);
  const module = valueAt(readPackageJson(repo), 'module');
  const [, program = 'bun run', flags = '', named] =
    RUNS_FILE.exec((scripts.start ?? scripts.dev ?? '').trim()) ?? [];
  if (scripts.start) return named && !scripts.prestart ? { file: named, program, flags } : undefined;
  const isServer = (file: string): boolean => {
    const code = withoutComments(peek(repo, file));
    return LISTENS.test(code) || EXPORTS_SERVER.test(code);
  };
  const reloads = /--(hot|watch)\b/.test(flags) && !scripts.build;
  const file =
    named && has(repo, named) && (reloads || isServer(named))
      ? named
      : [module, main, ...ENTRIES]
          .map((name) => (typeof name === 'string' ? plainPath(name) : undefined))
          .find((name) => name && isServer(name));
  return file === undefined ? undefined : { file, program: 'bun run', flags: '' };
}

/** An app that reads PORT may have a second server, such as one for metrics, on a fixed port. */
function fixedPortOf(code: string): string | undefined {
  const ports = [...code.matchAll(FIXED_PORT)].map(([, port]) => port);
  const servers = code.split(/\.listen\(|\bserve\(/).length - 1;
  const isServer = servers === 1 || (servers === 0 && EXPORTS_SERVER.test(code));
  return isServer && ports.length === 1 && !/\benv\b.{0,3}PORT\b/.test(code) ? ports[0] : undefined;
}
