import { join } from 'node:path';
import { existsSync } from '../base/guarded-fs.ts';
import { peek } from './advice/read.ts';
import type { Cartridge } from './cartridge.ts';
import { buildDenoApp } from './deno/build.ts';
import { denoDirectory, removeOldDirectories } from './deno/cache.ts';
import { configFileOf, tasksOf } from './deno/config.ts';
import { denoStart } from './deno/start.ts';
import { hasPackageJson } from './node/assets.ts';
import { startsAsNodeOrPython } from './other-server.ts';
import { mainCommands, ownCommands, startLanguage, withScripts } from './own-commands.ts';
import type { PlanInput, PlanPart } from './plan/plan.ts';
import { documentRoot } from './static/root.ts';
import { staticSite } from './static.ts';
import { runtimeChoice } from './toolchain/plan.ts';
import { requireOnPath } from './toolchain/provide.ts';

export const deno: Cartridge = {
  name: 'deno',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  later: true,
  detect: isDenoApp,
  plan: planDenoApp,
  preBuild: async ({ place }) => requireOnPath('deno', place),
  build: buildDenoApp,
  receive: removeOldDirectories,
  writesToDependencies: () => 'building',
  environment: (env, paths, tools) => ({
    NODE_ENV: 'production',
    DENO_DIR: denoDirectory(paths, tools),
    DENO_NO_UPDATE_CHECK: '1',
    DENO_NO_PROMPT: '1',
    DENO_TLS_CA_STORE: 'system,mozilla',
    ...env,
  }),
  webCommand: (repo) => ((documentRoot(repo) ?? '.') === '.' ? undefined : staticSite.webCommand(repo, {})),
};

/** Node projects have a deno.json for tools, or for their edge functions. A Deno app is started or built by Deno. */
function isDenoApp(repo: string): boolean {
  const main = mainCommands(repo);
  const isMarked = configFileOf(repo) !== undefined || existsSync(join(repo, 'deno.lock'));
  const callsDeno = (command: string): boolean => /(^|[\s;&|])deno /.test(command);
  if (main !== '') {
    if (!isMarked && hasPackageJson(repo)) return false;
    return (
      startLanguage(main) === 'Deno' ||
      (isMarked && !startLanguage(main) && callsDeno(withScripts(repo, main)))
    );
  }
  if (!isMarked && hasPackageJson(repo)) return false;
  const start = denoStart(repo);
  const usesDeno =
    start !== undefined && /\bDeno\.|["'](jsr:|npm:|https:\/\/deno\.land\/)/.test(peek(repo, start.source));
  if (!isMarked) return usesDeno && !startsAsNodeOrPython(repo);
  const tasks = tasksOf(repo);
  if (!hasPackageJson(repo))
    return (start !== undefined || tasks.has('build')) && !startsAsNodeOrPython(repo);
  if (callsDeno(tasks.get('start')?.command ?? '') && tasks.get('start')?.source === 'package.json')
    return true;
  return (
    start !== undefined && (usesDeno || start.source === configFileOf(repo)) && !startsAsNodeOrPython(repo)
  );
}

function planDenoApp(app: PlanInput): PlanPart & { source: string } {
  const { repo } = app;
  const start = denoStart(repo);
  const source = configFileOf(repo) ?? start?.source ?? 'Procfile';
  const build = tasksOf(repo).get('build');
  const web = ownCommands(repo).get('web') ?? start?.value ?? '';
  const task = tasksOf(repo).get(/\bdeno task (\S+)/.exec(web)?.[1] ?? '')?.command ?? '';
  return {
    source,
    runtime: runtimeChoice('deno', app, source),
    install: { value: 'deno install', source },
    ...(build && { build: { value: build.command, source: build.source } }),
    ...(start && { start, web: { command: start.value } }),
    env: {
      // Deno.serve() would take port 8000. `deno serve` is told by flags, which also grant it the address.
      ...(!/\bdeno serve\b/.test(`${web}\n${task}`) && { DENO_SERVE_ADDRESS: 'tcp:${HOST}:${PORT}' }),
      // The default store of Deno.openKv() would be a new one in each deployment.
      DENO_KV_DEFAULT_PATH: '${GEAR_DATA_DIR}deno-kv.sqlite3',
    },
  };
}
