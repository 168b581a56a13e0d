import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { GearError, hasCode } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { mkdirSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { BuildSite } from '../cartridge.ts';
import { installWithNodeModules } from '../node/assets.ts';
import { runBuildScript } from '../node/build.ts';
import { Installer, installPlace } from './installer.ts';
import { choosePython, hostPython } from './interpreter.ts';
import { installOwnCode, linkToOwnCode, needsInstalling } from './own-code.ts';
import { pipSettings } from './pip-settings.ts';
import { buildsAssets, needsNode } from './plan.ts';
import { packageName } from './pyproject.ts';
import { type Requirements, readRequirements } from './requirements.ts';
import { installRuntimePackage } from './runtime-package.ts';
import { buildsItself, installsItself } from './source.ts';
import { usualCommand } from './usual-command.ts';
import { requestedPython } from './version.ts';
import { installedPackages, makeRelocatable, provideOpenShiftActivate } from './virtualenv.ts';

const OPTION_LINE = /^[ \t]*(-i|-f|--(index-url|extra-index-url|find-links|no-index|trusted-host))\b.*/gm;

export async function buildPythonApp(site: BuildSite): Promise<void> {
  const { gear, plan, paths } = site;
  const { repo } = paths;
  const legacy = plan.legacy === true;
  const place = installPlace(site.place);
  provideOpenShiftActivate(site);
  const python =
    legacy || gear.state.settings.runtimes === 'host'
      ? await hostPython(place)
      : await choosePython(gear, requestedPython(repo), place, buildsItself(repo));
  const installer = new Installer(gear, python, place, legacy);
  const requirements = await readRequirements(repo, legacy, installer);
  const { text, localFiles, editables, project, members } = requirements;
  // Where the requirements name the repository, a copy of it is installed, and its hash is among the inputs.
  const isOwnLinked = !('' in localFiles) && needsInstalling(repo, project);
  const projects = [...(isOwnLinked ? [{ directory: repo, project }] : []), ...members];
  const withRunners = !installsItself(repo, legacy);
  const linked = projects.length > 0 || !legacy;
  const inputs = {
    runtime: `Python ${python.version}`,
    text,
    localFiles,
    settings: Object.entries(site.place.env).filter(([name]) => /^(PIP|UV)_/.test(name)),
    ...(linked && { linked }),
    ...(editables.length > 0 && { editables }),
    ...(!legacy && { prefix: python.prefix, added: plan.packages, attempt: attemptOf(installer) }),
  };

  const install = async (): Promise<void> => {
    const venv = join(paths.dependencies, 'venv');
    place.report({
      type: 'step',
      text: `Installing dependencies in a virtualenv of Python ${python.version}, with ${installer.name}`,
    });
    await installer.createVirtualenv(venv);
    await installRequirements(installer, venv, requirements);
    await addPackages(installer, venv, text, site);
    if (linked) linkToOwnCode(venv);
    await makeRelocatable(venv, python.version, place);
  };
  const nodeSite =
    !legacy && needsNode(repo) ? await installWithNodeModules(site, inputs, install) : undefined;
  if (!nodeSite) await site.dependencies(inputs, install);
  installOwnCode(paths, projects);
  if (!legacy) installRuntimePackage(repo, withRunners);
  if (nodeSite && buildsAssets(repo)) await runBuildScript(nodeSite);
}

async function installRequirements(
  installer: Installer,
  venv: string,
  { text, locked, editables }: Requirements,
): Promise<void> {
  if (!locked) {
    await installer.install(venv, text);
    return installer.install(venv, editables.join('\n'), ['--force-reinstall', '--no-deps']);
  }
  // Once one line has a hash, pip wants one on each, and a directory or a git commit has none.
  const options = text.match(/^-.*/gm) ?? [];
  const packages = text.match(/^[^-\n].*/gm) ?? [];
  for (const hashed of [true, false]) {
    const lines = packages.filter((line) => line.includes('--hash=') === hashed);
    if (lines.length > 0) await installer.install(venv, [...options, ...lines].join('\n'), ['--no-deps']);
  }
}

/** Installs those of the plan's packages that the app lacks, such as its server. The app's own keep their versions. */
async function addPackages(installer: Installer, venv: string, text: string, site: BuildSite): Promise<void> {
  const installed = installedPackages(venv);
  const missing = (site.plan.packages ?? []).filter((each) => !installed.has(packageName(each)));
  if (missing.length === 0) return;
  const constraints = join(site.paths.repo, '.gear-constraints.txt');
  writeFileSync(constraints, [...installed].map((pair) => `${pair.join('==')}\n`).join(''));
  const options = text.match(OPTION_LINE) ?? [];
  try {
    await installer.install(venv, [...options, ...missing].join('\n'), ['-c', '.gear-constraints.txt']);
  } catch (error) {
    if (!hasCode(error, 'build_failed')) throw error;
    const cause = `${missing.join(' and ')} could not be added to the app's packages.`;
    if (!canDoWithout(site))
      throw new GearError(
        'build_failed',
        `${cause} The installer's output is above.`,
        "List versions that fit among the app's dependencies, or name another server in a Procfile.",
      );
    site.place.report({ type: 'notice', text: `${cause} The deploy goes on without that.` });
    // An index that is away may be back for the next push, which must then not take this install from the cache.
    if (!/--no-index/.test(text) && !pipSettings(installer.place.env).has('no-index')) {
      mkdirSync(installer.caches, { recursive: true });
      writeFileSync(join(installer.caches, 'attempt'), randomUUID());
    }
  } finally {
    rmSync(constraints, { force: true });
  }
}

/** Whether the app has its own command, or a file that the cartridge can start with Python alone. */
function canDoWithout({ plan, paths }: BuildSite): boolean {
  return !plan.web || usualCommand(paths.repo, {}) !== undefined;
}

function attemptOf({ caches }: Installer): string | undefined {
  return readIfExists(join(caches, 'attempt'))?.toString();
}
