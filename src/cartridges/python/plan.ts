import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { allHooks, textOf } from '../../hooks/find.ts';
import { hasPackageJson, withNodeSteps } from '../node/assets.ts';
import { dataIn, valueAt } from '../pins/files.ts';
import { frameworkPlan } from '../plan/framework.ts';
import type { Choice, PlanInput, PlanPart } from '../plan/plan.ts';
import { readProcfile } from '../procfile.ts';
import { sourcesIn } from './frameworks/common.ts';
import { PYTHON_FRAMEWORKS } from './frameworks/index.ts';
import { packageName } from './pyproject.ts';
import { dependenciesOf, hasRuntimePackage, namedScripts } from './runtime-package.ts';
import { dependencySource, installsItself, mentionsPackage, ownCommands, type Source } from './source.ts';
import { usualCommand, WSGI_FILES } from './usual-command.ts';
import { requestedPython } from './version.ts';

export const DECLARATIONS = ['requirements.txt', 'pyproject.toml', 'setup.py', 'Pipfile'];
const SERVERS = ['gunicorn', 'uvicorn'];

export function planPythonApp(app: PlanInput): PlanPart & { source: string } {
  const { repo, legacy } = app;
  const source =
    [...DECLARATIONS, 'app.py', ...WSGI_FILES].find((name) => existsSync(join(repo, name))) ?? 'Procfile';
  // Nothing is installed for an artifact, so it starts as its own files say.
  if (app.built && !legacy && !hasRuntimePackage(repo)) return { source };
  const dependencies = dependencySource(repo, legacy);
  if (legacy)
    return { source, install: installLine(repo, dependencies, []), ...unreadLock(repo, dependencies) };

  const framework = frameworkPlan(PYTHON_FRAMEWORKS, app);
  const packages = packagesToAdd(repo, dependencies, framework);
  const steps = {
    install: installLine(repo, dependencies, packages, framework.framework?.source),
    build: framework.build,
  };
  const pin = app.hostRuntimes ? undefined : requestedPython(repo);
  return {
    source,
    ...framework,
    ...(app.built && withoutMissingServer(app, framework)),
    packages: packages.length > 0 ? packages : undefined,
    runtime: pin && { value: `Python ${pin.wanted}`, source: pin.source },
    ...(needsNode(repo) ? withNodeSteps(app, steps) : steps),
  };
}

/** Whether the app's package.json builds or supplies its assets, and none of its hooks sees to that. */
export function needsNode(repo: string): boolean {
  if (!hasPackageJson(repo)) return false;
  if (allHooks(repo, 'python').some((hook) => /\b(npm|npx|pnpm|yarn|bun|make)\b|\.sh\b/.test(textOf(hook))))
    return false;
  return (
    buildsAssets(repo) ||
    sourcesIn(repo, /^(settings|base)\.py$/).some((text) => text.includes('node_modules'))
  );
}

export function buildsAssets(repo: string): boolean {
  const scripts = valueAt(dataIn(repo, 'package.json'), 'scripts');
  return Boolean(valueAt(scripts, 'heroku-postbuild') ?? valueAt(scripts, 'build'));
}

/** An app with its own web command gets only the server that it names. */
function packagesToAdd(
  repo: string,
  dependencies: Source | undefined,
  { packages = [] }: PlanPart,
): string[] {
  const web = readAppConfig(repo).processes.web?.command ?? readProcfile(repo).get('web');
  if (web === undefined) return [...new Set(packages)];
  const isInstalledHere = (dependencies !== undefined || packages.length > 0) && !installsItself(repo, false);
  const scripts = /\b(pipenv|pdm) run\b/.test(web)
    ? Object.values(namedScripts(repo)).flatMap((table) => Object.values(table))
    : [];
  const commands = [ownCommands(repo), ...scripts].join('\n');
  const named = SERVERS.filter((name) => new RegExp(`(^|[\\s;&'])${name}[\\s.']`).test(commands));
  return [
    ...packages.filter((name) => ![...SERVERS, 'wsproto'].includes(name)),
    ...(isInstalledHere ? named : []),
  ];
}

function installLine(
  repo: string,
  source: Source | undefined,
  packages: string[],
  by?: string,
): Choice | undefined {
  const added = packages.filter((each) => !mentionsPackage(repo, source, packageName(each))).join(', ');
  if (!source) return added ? { value: added, source: by ?? 'Procfile' } : undefined;
  const own = source.kind === 'lock' ? 'the locked packages' : 'the listed packages';
  return { value: added ? `${own}, and ${added} where missing` : own, source: source.file };
}

/** Where the build could not add the server, the cartridge's usual command serves. */
function withoutMissingServer({ repo, env }: PlanInput, { web }: PlanPart): PlanPart {
  const server =
    web && 'command' in web ? /^(?:cd \S+ && )?(gunicorn|uvicorn) /.exec(web.command)?.[1] : undefined;
  const isMissing = server && !existsSync(join(dependenciesOf(repo), 'venv/bin', server));
  return isMissing && usualCommand(repo, env) ? { web: undefined } : {};
}

/** The note for a lock file that only a new app would be installed from. */
function unreadLock(repo: string, used: Source | undefined): PlanPart {
  const lock = dependencySource(repo, false);
  if (lock?.kind !== 'lock' || lock.file === used?.file || installsItself(repo, true)) return {};
  const text = `${lock.file} is not honoured: this app goes on installing from ${used?.file}, as it always has. To get the locked versions, export them to requirements.txt.`;
  return { notes: [text] };
}
