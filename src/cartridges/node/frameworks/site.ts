import { join, posix } from 'node:path';
import { readAppConfig } from '../../../gear/app-config.ts';
import type { AssetPath } from '../../../gear/asset-paths.ts';
import { findHook } from '../../../hooks/find.ts';
import { hasOwnServer, proxySetting } from '../../dev-server/built-site.ts';
import { type Call, callsOf } from '../../dev-server/calls.ts';
import type { Framework } from '../../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { basePathOf, hashedDirectories } from '../../static/pages.ts';
import { builtRoot, isPlainFolder, OUTPUT_ROOTS } from '../../static/root.ts';
import { readPackageJson } from '../package-json.ts';
import { has, rangeOf } from './project.ts';
import { buildWith, namesWeb } from './server.ts';

/** Where a build puts a static site, and how that site is served. */
export interface SiteOutput {
  /** The folders that may hold it, in order of preference. Those that are undefined are passed over. */
  roots: (string | undefined)[];
  /** Whether `page` answers for deep links. A function decides that from the built site. */
  spa: boolean | ((repo: string, root: string) => boolean);
  /** The page that shows where the site is. By default index.html. */
  page?: string;
  /** The base path that the configuration seems to set. The built page overrides it. */
  base?: string;
  /** Directories of hashed files, besides those that the page loads from. */
  hashed?: string[];
}

/** A tool whose build makes a static site. */
export interface SiteTool {
  name: string;
  /** The app depends on one of these packages. */
  packages: string[];
  /** Matches the command that builds the site, once wrappers such as `npx` have been taken off. */
  builds: RegExp;
  /** The build of an app that has no build script and no build hook, where the tool's own templates have none. */
  defaultBuild?: (repo: string) => string | undefined;
  /** `command` is the one that builds, or "" where a hook or the app's own program does. */
  output(repo: string, command: string): SiteOutput;
  more?(app: PlanInput): PlanPart;
}

export function siteFramework(tool: SiteTool): Framework {
  const defaultBuild = ({ repo, legacy }: PlanInput): PlanPart => {
    const command = tool.defaultBuild?.(repo);
    return command && !legacy && !startsItself(repo) ? buildWith(repo, command) : {};
  };
  const buildCommand = (app: PlanInput): string | undefined =>
    buildCalls(app.repo)
      .map(({ words }) => words.join(' '))
      .find((text) => tool.builds.test(text)) ?? defaultBuild(app).build_command;
  return {
    name: tool.name,
    detect: (app) =>
      dependsOn(app.repo, ...tool.packages) && buildCommand(app) !== undefined ? 'package.json' : undefined,
    plan(app) {
      return combine(
        defaultBuild(app),
        sitePlan(app, tool.output(app.repo, buildCommand(app) ?? '')),
        tool.more?.(app) ?? {},
      );
    },
  };
}

/** Serves the site, unless the app has a server of its own. Where the build has made none, the cartridge decides. */
export function sitePlan(app: PlanInput, output: SiteOutput): PlanPart {
  const { repo, built } = app;
  const { page = 'index.html' } = output;
  const root = rootOf(app, output, page);
  if (root === undefined) return {};
  const base = (built ? basePathOf(repo, root, page) : undefined) ?? output.base ?? '';
  const spa = typeof output.spa === 'boolean' ? output.spa : !built || output.spa(repo, root);
  const hashed = built ? [...hashedDirectories(repo, root, page), ...(output.hashed ?? [])] : [];
  const assets = { asset_paths: assetPaths(repo, root, base, hashed) };
  if (startsItself(repo)) return assets;
  // With a base path, the site could not have worked before.
  if (app.legacy && !base) return { ...assets, notes: spa && built ? legacyAdvice(repo) : [] };
  return {
    ...assets,
    web: { root, spa, ...(page !== 'index.html' && { fallback: page }), ...(base && { base }) },
    notes: proxySetting(repo, '.')
      ? [
          "The development server's proxy setting has no effect on the built site. Have its pages call the API by its own URL.",
        ]
      : [],
  };
}

/** `directories` are in `root`, which is served at the URL prefix `base`. Those that do not exist are left out. */
export function assetPaths(repo: string, root: string, base: string, directories: string[]): AssetPath[] {
  return [...new Set(directories)]
    .filter((name) => name === '.' || (/^\w[\w.-]*$/.test(name) && has(repo, join(root, name))))
    .map((name) =>
      name === '.'
        ? { url: base, dir: root, mixed: true }
        : { url: `${base}/${name}`, dir: `${root}/${name}` },
    );
}

/** Whether the app says itself how to start. The development server that a template puts in `start` does not count. */
export function startsItself(repo: string): boolean {
  return namesWeb(repo) || hasOwnServer(repo);
}

export function dependsOn(repo: string, ...packages: string[]): boolean {
  return packages.some((name) => rangeOf(repo, name) !== undefined);
}

/** The programs that the app's build runs in the app's own directory. */
export function buildCalls(repo: string): Call[] {
  const { scripts } = readPackageJson(repo);
  const hook = findHook(repo, 'build');
  const commands = [
    ['run-s', 'postinstall', scripts['heroku-postbuild'] ? 'heroku-postbuild' : 'build'],
    ...(hook ? [['sh', hook.name]] : []),
  ];
  return commands.flatMap((argv) => callsOf(repo, argv)).filter(({ directory }) => directory === '.');
}

/** The string that a configuration file gives a key, as in `outDir: 'www'` or `outDir: resolve(__dirname, 'www')`. */
export function settingOf(config: string, key: string): string | undefined {
  const pattern = `\\b${key}["']?\\s*:\\s*(?:[\\w.]+\\((?:[\\w.]+(?:\\(\\))?,\\s*)?)?["'\`]([^"'\`$]*)["'\`]`;
  return new RegExp(pattern).exec(config)?.[1];
}

/** The value of a command's option. `names` is a pattern such as `-d|--dist-dir`. */
export function optionOf(command: string, names: string): string | undefined {
  return new RegExp(` (?:${names})[ =](\\S+)`).exec(command)?.[1];
}

/** A setting such as `/shop/` as a base path. Undefined for a relative one, or for the URL of another host. */
export function asBasePath(setting: string | undefined): string | undefined {
  return /^((?:\/[\w~@+-][\w.~@+-]*)+)\/?$/.exec(setting ?? '')?.[1];
}

/** A folder of the repository in its plain spelling, or undefined if the path leads out of it. */
export function asFolder(path: string | undefined): string | undefined {
  const folder = path && posix.normalize(path.replaceAll('\\', '/')).replace(/\/$/, '');
  return folder && isPlainFolder(folder) ? folder : undefined;
}

function rootOf({ repo, built }: PlanInput, { roots }: SiteOutput, page: string): string | undefined {
  const chosen = readAppConfig(repo).document_root;
  const expected = (chosen === undefined ? roots : [chosen]).flatMap((root) => asFolder(root) ?? []);
  if (!built) return expected[0];
  // A configuration that is code may send the output anywhere, so the folder that the build wrote to comes first.
  const found = chosen === undefined ? [builtRoot(repo) ?? [], expected, OUTPUT_ROOTS].flat() : expected;
  return found.find((root) => has(repo, join(root, page)));
}

/** The site that serves in place of a `start` script has always had the fallback. */
function legacyAdvice(repo: string): string[] {
  return readPackageJson(repo).scripts.start || readAppConfig(repo).spa !== undefined
    ? []
    : [
        'Deep links of this app get a 404. To answer them with index.html, put "spa: true" in application.yml; "spa: false" ends this notice.',
      ];
}
