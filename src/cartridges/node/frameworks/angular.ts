import { join } from 'node:path';
import { z } from 'zod';
import { quoted } from '../../../base/text.ts';
import { readAppConfig } from '../../../gear/app-config.ts';
import { readAppFile } from '../../../gear/config-file.ts';
import { callsOf } from '../../dev-server/calls.ts';
import type { Framework } from '../../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { basePathOf } from '../../static/pages.ts';
import { has, majorOf, plainPath } from './project.ts';
import { refuse } from './server.ts';
import { asBasePath, assetPaths, buildCalls, dependsOn, optionOf, sitePlan, startsItself } from './site.ts';

/** An application of angular.json, with the options that its build runs with. */
interface Application {
  name: string;
  isAtTop: boolean;
  /** The folders of its output. */
  top: string;
  browser: string;
  server: string | undefined;
  base: string | undefined;
  listsHosts: boolean;
}

const PROXY_HEADERS = 'x-forwarded-for,x-forwarded-host,x-forwarded-port,x-forwarded-proto';
const CSR_PAGE = 'index.csr.html';

const text = z.string().optional().catch(undefined);
const optionsSchema = z
  .object({
    outputPath: z.union([z.string(), z.object({ base: z.string(), browser: text, server: text })]),
    outputMode: z.string(),
    baseHref: z.string(),
    ssr: z.unknown(),
    security: z.object({ allowedHosts: z.array(z.string()).optional() }),
  })
  .partial()
  .catch({});
const targetsSchema = z
  .object({
    build: z.object({
      builder: text,
      options: optionsSchema,
      configurations: z.record(z.string(), optionsSchema).catch({}),
      defaultConfiguration: text,
    }),
  })
  .optional()
  .catch(undefined);
const workspaceSchema = z.object({
  projects: z.record(
    z.string(),
    z.object({ projectType: text, root: text, architect: targetsSchema, targets: targetsSchema }),
  ),
});

export const angular: Framework = {
  name: 'Angular',
  detect: ({ repo }) =>
    dependsOn(repo, '@angular/core') && has(repo, 'angular.json') && applicationsOf(repo).length > 0
      ? 'angular.json'
      : undefined,
  plan(app) {
    const application = chosenApplication(app);
    return combine(application ? servingOf(app, application) : {}, { caches: ['.angular/cache'] });
  },
};

function servingOf(app: PlanInput, application: Application): PlanPart {
  const { repo, built } = app;
  const { top, browser, server, base } = application;
  const entry = server && plainPath(`${server}/server.mjs`);
  const page = built && has(repo, join(browser, CSR_PAGE)) ? CSR_PAGE : 'index.html';
  if (!entry || readAppConfig(repo).document_root || (built && !has(repo, entry)))
    return sitePlan(app, { roots: [browser, top], spa: true, page, base, hashed: ['media'] });

  const prefix = (built ? basePathOf(repo, browser, page) : undefined) ?? base ?? '';
  const assets = { asset_paths: built ? assetPaths(repo, browser, prefix, ['.']) : [] };
  const web = startsItself(repo) ? undefined : { command: `node ${entry}` };
  return combine(assets, { web }, app.legacy && !web ? {} : behindRouter(app, application));
}

/** The router passes on only requests for the app's own domains, and those can be added while the app runs. */
function behindRouter({ repo, env }: PlanInput, { listsHosts }: Application): PlanPart {
  const needsRestart = [19, 20].includes(majorOf(repo, '@angular/ssr') ?? 0) && !env.NG_ALLOWED_HOSTS;
  return {
    env: { NG_ALLOWED_HOSTS: `\${DOMAINS}${listsHosts ? '' : ',*'}`, NG_TRUST_PROXY_HEADERS: PROXY_HEADERS },
    notes: needsRestart
      ? [
          "Before version 21, Angular learns the app's domains as it starts. After you add one, run: gear restart",
        ]
      : [],
  };
}

/** The application that the scripts build and start, as far as they name one. */
function chosenApplication(app: PlanInput): Application | undefined {
  const { repo, built } = app;
  const all = applicationsOf(repo);
  const namedBy = (calls: { words: string[] }[]) => (application: Application) =>
    calls.some(
      ({ words }) =>
        words[0] === 'ng' && words.some((word) => word.replace('--project=', '') === application.name),
    );
  const narrowings = [
    ({ top }: Application) => built && has(repo, top),
    namedBy(buildCalls(repo)),
    namedBy(callsOf(repo, ['run-s', 'start'])),
    ({ isAtTop }: Application) => isAtTop,
  ];
  const left = narrowings.reduce((some, keeps) => (some.some(keeps) ? some.filter(keeps) : some), all);
  if (left.length === 1) return left[0];
  if (startsItself(repo)) return undefined;
  return refuse(
    app,
    `angular.json has several applications, and nothing says which one to serve: ${left.map(({ name }) => quoted(name)).join(', ')}.`,
    'Name one in the "build" script of package.json, as in "ng build NAME".',
  );
}

function applicationsOf(repo: string): Application[] {
  const commands = buildCalls(repo).map(({ words }) => words.join(' '));
  const command = commands.findLast((each) => /^ng b(uild)?\b/.test(each)) ?? '';
  return Object.entries(readWorkspace(repo)?.projects ?? {}).flatMap(([name, project]) => {
    const build = (project.architect ?? project.targets)?.build;
    if (!build || project.projectType === 'library') return [];
    const chosen = optionOf(command, '-c|--configuration') ?? build.defaultConfiguration ?? '';
    const { outputPath, outputMode, baseHref, ssr, security } = chosen
      .split(',')
      .reduce((all, each) => ({ ...all, ...build.configurations[each] }), build.options);
    const path = optionOf(command, '--output-path') ?? outputPath ?? `dist/${name}`;
    // The older builders write no browser/ folder.
    const inner = /:browser(-esbuild)?$/.test(build.builder ?? '') ? '' : 'browser';
    const {
      base: top,
      browser = inner,
      server = 'server',
    } = typeof path === 'string' ? { base: path } : path;
    return {
      name,
      isAtTop: !project.root,
      top,
      browser: join(top, browser),
      server: ssr && outputMode !== 'static' ? join(top, server) : undefined,
      base: asBasePath(optionOf(command, '--base-href') ?? baseHref),
      listsHosts: Boolean(security?.allowedHosts?.some((host) => host !== 'localhost')),
    };
  });
}

/** angular.json may have comments and trailing commas. A file that cannot be read is left for `ng` to complain of. */
function readWorkspace(repo: string): z.output<typeof workspaceSchema> | undefined {
  const json = (readAppFile(repo, 'angular.json') ?? '')
    .replace(/("(?:[^"\\\n]|\\.)*")|\/\/.*|\/\*[^]*?(?:\*\/|$)/g, '$1')
    .replace(/("(?:[^"\\\n]|\\.)*")|,(?=\s*[}\]])/g, '$1');
  try {
    return workspaceSchema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}
