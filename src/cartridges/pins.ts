import { quoted } from '../base/text.ts';
import { readAppConfig } from '../gear/app-config.ts';
import { allHooks, textOf } from '../hooks/find.ts';
import type { Workplace } from '../supervise/command.ts';
import type { Cartridge } from './cartridge.ts';
import { sourceOf } from './dev-server/calls.ts';
import { detectCartridge } from './index.ts';
import { readPackageJson } from './node/package-json.ts';
import { choosePackageManager, isModernYarn, mayUseBun } from './node/package-manager.ts';
import { AFTER_INSTALL, BEFORE_INSTALL } from './node/scripts.ts';
import { dataIn, textIn, valueAt } from './pins/files.ts';
import { unreadLocks } from './pins/locks.ts';
import { allows, nodeRange } from './pins/ranges.ts';
import { RUNTIMES, type VersionPin, versionPins, workspacePins } from './pins/versions.ts';
import type { Plan } from './plan/plan.ts';
import { readProcfile } from './procfile.ts';
import { versionOnPath } from './runtime-version.ts';

const SCRIPTS_THAT_RUN = [
  ...BEFORE_INSTALL,
  ...AFTER_INSTALL,
  'heroku-postbuild',
  'prebuild',
  'build',
  'postbuild',
  'prestart',
  'start',
];

/**
 * Names every pin of a runtime or a dependency that the deploy will not honour. It runs before the build, since
 * such a pin is often why that fails. An app that arrives `built` installs nothing, so only its runtimes count.
 * The runtimes that are `provided` have been chosen by their pins already.
 */
export async function reportPins(
  { cartridge: known, place, plan }: { cartridge: Cartridge | undefined; place: Workplace; plan?: Plan },
  arrival: 'source' | 'built',
  provided: readonly string[] = [],
): Promise<void> {
  const repo = place.cwd;
  const cartridge = known ?? detectCartridge(repo, undefined);
  // An image has its own runtime, and a static site with no commands runs none.
  if (cartridge?.runtime) return;
  const commands = commandsOf(repo, cartridge);
  if (cartridge?.name === 'static' && commands === '') return;

  const pins = versionPins(repo);
  if (cartridge?.name === 'node') pins.push(...workspacePins(repo, pins));
  const installs = arrival === 'source';
  const withBun = mayUseBun({
    legacy: !plan || plan.legacy === true,
    hostRuntimes: !provided.includes('bun'),
  });
  const compiles = installs && cartridge?.name === 'go' ? 'go build\n' : '';
  const notices = await Promise.all([
    ...Object.keys(RUNTIMES)
      // These cartridges choose their own runtime by the pins.
      .filter((tool) => !provided.includes(tool) && !(/^(ruby|php)$/.test(tool) && cartridge?.name === tool))
      .map((tool) => runtimeNotice(tool, pins, compiles + commands, place)),
    installs && cartridge?.name === 'node' ? managerNotice(pins, place, withBun) : undefined,
  ]);
  if (installs) {
    // A plan's own install counts as a command that reads its lock file.
    const planned = /\b(bun|deno) install\b/.exec(plan?.install?.value ?? '')?.[0] ?? '';
    notices.push(...unreadLocks(repo, cartridge?.name, `${commands}\n${planned}`));
  }
  for (const text of notices) if (text) place.report({ type: 'notice', text });
}

async function runtimeNotice(
  tool: string,
  all: VersionPin[],
  commands: string,
  place: Workplace,
): Promise<string | undefined> {
  const pins = all.filter((pin) => pin.tool === tool);
  const runtime = RUNTIMES[tool];
  if (!runtime || pins.length === 0 || runtime.usedBy?.test(commands) === false) return undefined;
  if (comesWithDependencies(tool, place.cwd)) return undefined;

  const { title, program, flag } = runtime;
  const version = await versionOnPath(program, place, flag);
  const unmet = pins.filter((pin) => version === undefined || !isMet(pin, version));
  if (unmet.length === 0) return undefined;
  const actual = version
    ? `The app gets ${title} ${version}, the ${program} on its PATH.`
    : `The app's PATH has no ${program} that runs.`;
  const fix = /^(node|bun|deno)$/.test(tool)
    ? 'To have the version downloaded, run `gear config runtimes auto` and deploy again.'
    : 'For another version, install it on the host and put it first with `gear env set PATH=...`, or use a Dockerfile.';
  return `${notHonoured(title, unmet)} ${actual} ${fix}`;
}

/** The npm packages node, bun and deno bring the runtime along, and pnpm downloads one where devEngines says so. */
export function comesWithDependencies(tool: string, repo: string): boolean {
  if (!/^(node|bun|deno)$/.test(tool)) return false;
  const json = dataIn(repo, 'package.json');
  if (['dependencies', 'devDependencies'].some((field) => valueAt(json, field, tool))) return true;
  if (!valueAt(json, 'devEngines', 'runtime')) return false;
  return new RegExp(`^ +${tool}:\\s+specifier: runtime:`, 'm').test(textIn(repo, 'pnpm-lock.yaml'));
}

async function managerNotice(
  all: VersionPin[],
  place: Workplace,
  withBun: boolean,
): Promise<string | undefined> {
  const manager = choosePackageManager(place.cwd, withBun);
  const { name, lockFile } = manager;
  const { packageManager, devEngines } = readPackageJson(place.cwd);
  const [field, declared] = packageManager
    ? ['packageManager', packageManager.split('+')[0]]
    : ['devEngines.packageManager', devEngines.packageManager[0]?.name];
  if (declared && declared.split('@')[0] !== name) {
    const reason = lockFile ? `the lock file is ${lockFile}` : 'there is no lock file of npm, pnpm or Yarn';
    return `${quoted(declared)} in package.json (${field}) is not honoured: ${name} installs the dependencies, since ${reason}.`;
  }

  if (name === 'bun') return undefined;
  const pins = all.filter(({ tool }) => tool === name);
  // A packageManager without a whole version is not installed, but the tool that is used may fit it.
  const wanted = packageManager && !manager.pinned ? declared?.split('@')[1] : undefined;
  if (wanted) pins.push({ tool: name, wanted, notation: 'npm', source: 'package.json (packageManager)' });
  if (pins.length === 0) return undefined;
  const fromHost = manager.pinned || isModernYarn(manager) ? undefined : await versionOnPath(name, place);
  const version = fromHost ?? manager.version;
  const unmet = pins.filter((pin) => !isMet(pin, version));
  if (unmet.length === 0) return undefined;
  return `${notHonoured(name, unmet)} The app gets ${name} ${version}. To choose a version, put "packageManager": "${name}@X.Y.Z" in package.json.`;
}

function isMet({ tool, wanted, notation, source }: VersionPin, version: string): boolean {
  // From 1.21 on, the go command itself gets the version that go.mod asks for, or refuses to build.
  if (source === 'go.mod') return allows(`>=${wanted} || >=1.21`, 'list', version);
  if (tool === 'node') return allows(nodeRange(wanted), notation, version);
  if (/^(latest|stable|lts)$/.test(wanted)) return true;
  // Such as python-3.12.1, ruby-3.3.0 and temurin-21.0.2+13. Another implementation, such as jruby-9.4, stays unmet.
  const prefix =
    tool === 'java' ? /^[a-z][a-z\d-]*-|^1\.(?=8)/ : new RegExp(`^c?${tool}-?v?|-(p\\d+|otp-\\d+)$`, 'gi');
  return allows(
    wanted.replace(prefix, ''),
    notation,
    tool === 'java' ? version.replace(/^1\./, '') : version,
  );
}

function notHonoured(title: string, pins: VersionPin[]): string {
  const list = pins.map(({ wanted, source }) => `${quoted(wanted)} in ${source}`).join(' and ');
  return `${title} ${list} ${pins.length === 1 ? 'is' : 'are'} not honoured.`;
}

/** The text of the app's own commands, and of the scripts and the Makefile that those call. */
export function commandsOf(repo: string, cartridge: Cartridge | undefined): string {
  const scripts = cartridge?.name === 'node' ? readPackageJson(repo).scripts : {};
  const text = [
    ...allHooks(repo, cartridge?.openShiftName).map(textOf),
    ...readProcfile(repo).values(),
    ...Object.values(readAppConfig(repo).processes).flatMap(({ command }) => command ?? []),
    ...SCRIPTS_THAT_RUN.flatMap((name) => scripts[name] ?? []),
  ].join('\n');
  const words = new Set(text.split(/[\s;&|()"']+/).map((word) => (word === 'make' ? 'Makefile' : word)));
  const called = [...words].filter((word) =>
    /^Makefile$|^[\w./-]{1,200}\.sh$|^(\.\/)?(bin|scripts?)\/[\w-]{1,200}$/.test(word),
  );
  return [text, ...called.map((name) => sourceOf(repo, name))].join('\n').trim();
}
