import { GearError } from '../../base/errors.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import { pathList } from '../../gear/data-files.ts';
import { filesIn } from '../../hooks/find.ts';
import { shellWords } from '../../hooks/interpreter.ts';
import { peek } from '../advice/read.ts';
import { isPlainPath } from '../folders.ts';
import { hasBuildScript, withNodeSteps } from '../node/assets.ts';
import { mainCommands, ownCommands, withScripts } from '../own-commands.ts';
import type { PlanInput, PlanPart } from '../plan/plan.ts';
import { fixedPortNote } from './fixed-port.ts';
import { packageSource, projectFile } from './packages.ts';
import { chooseTargets, type Targets } from './targets.ts';

const FRAMEWORKS: [name: string, module: string][] = [
  ['Gin', 'github.com/gin-gonic/gin'],
  ['Echo', 'github.com/labstack/echo'],
  ['Fiber', 'github.com/gofiber/fiber'],
];

export function planGoApp(app: PlanInput): PlanPart & { source: string } {
  const { repo } = app;
  const source = projectFile(repo) ?? 'application.yml';
  const targets = chooseTargets(repo);
  const { server, builds, compiled } = targets;
  const choosesServer = mainCommands(repo) === '' && readAppConfig(repo).processes.web?.count !== 0;
  if (choosesServer && !server) throw noServer(targets);

  const module = peek(repo, source);
  const [framework] = FRAMEWORKS.find(([, path]) => module.includes(path)) ?? [];
  const version = /^toolchain +go(\S+)/m.exec(module)?.[1] ?? /^go +(\S+)/m.exec(module)?.[1];
  const value = builds.map((args) => ['go build', ...args].join(' ')).join('; ');
  const build = value ? { value, source } : undefined;
  const program = `bin/${server?.name}`;
  const web = ownCommands(repo).get('web');
  const needsPort = web === undefined ? choosesServer : !/\bPORT\b/.test(withScripts(repo, web));
  const notes = [
    server && needsPort && fixedPortNote(repo, packageSource(repo, server.directory)),
    !app.built &&
      lacksChecksums(repo) &&
      'There is no go.sum, so the build adds the checksums of the modules. Run "go mod tidy" and commit go.sum.',
  ].filter((note) => typeof note === 'string');
  return {
    source,
    framework: framework ? { value: framework, source } : undefined,
    runtime: version ? { value: `Go ${version} or later`, source } : undefined,
    ...(hasBuildScript(repo) ? withNodeSteps(app, { build }) : { build }),
    web: server && { command: isPlainPath(program) ? program : shellWords([program]) },
    ...(Object.keys(compiled).length > 0 && { compiled }),
    ...(notes.length > 0 && { notes }),
  };
}

export function lacksChecksums(repo: string): boolean {
  const hasOwn = filesIn(repo, '.').some((name) => /^(go\.sum|vendor)$/.test(name));
  const module = peek(repo, 'go.mod');
  // A module that is replaced by a directory has no checksum.
  const remote =
    (module.match(/^(require)?[ \t]+\S+ +v\d\S*(?!.*=>)/gm)?.length ?? 0) >
    (module.match(/=> *\./g)?.length ?? 0);
  return remote && !hasOwn && !findUpwards(repo, 'go.work');
}

function noServer({ candidates }: Targets): GearError {
  const [first] = candidates;
  if (!first)
    return new GearError(
      'no_cartridge',
      'This Go project has no main package, so there is no program to start.',
      'Put the server in "package main", at the top of the module or in cmd/NAME/.',
    );
  return new GearError(
    'no_cartridge',
    `This Go project has several programs, and nothing says which is the server: ${pathList(candidates.map(({ directory }) => directory))}.`,
    `Name it in a Procfile, as in "web: bin/${first.name}". Any other line there runs a worker.`,
  );
}
