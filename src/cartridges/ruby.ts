import { join } from 'node:path';
import { assetPath } from '../base/assets.ts';
import { GearError } from '../base/errors.ts';
import { existsSync } from '../base/guarded-fs.ts';
import { runQuietly } from '../supervise/command.ts';
import type { ArrivalSite, Cartridge } from './cartridge.ts';
import type { VersionPin } from './pins/versions.ts';
import { storedPlan } from './plan/stored.ts';
import { buildRubyApp } from './ruby/build.ts';
import { gemHome } from './ruby/bundle.ts';
import { isRackApp, isRubyApp } from './ruby/detect.ts';
import { findRubies, linkRuby, linksOf, recordedRuby, recordRuby } from './ruby/host.ts';
import { planRubyApp, usesNode } from './ruby/plan.ts';
import { chooseRuby, describePins, meets, rubyPins } from './ruby/versions.ts';

/** Runs an app on one of the host's Rubies, with its gems in the deployment. */
export const ruby: Cartridge = {
  name: 'ruby',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  later: true,
  detect: isRubyApp,
  plan: planRubyApp,
  preBuild: provideRuby,
  build: buildRubyApp,
  // An artifact has had no build.
  complete: async (site) => (recordedRuby(site.paths) ? undefined : provideRuby(site)),
  receive,
  writesToDependencies: (repo) => (usesNode(repo) ? 'building' : undefined),
  // As on Heroku, a Rack app has its web process where the Procfile names only workers.
  hasServerBeside: (repo, workers) =>
    isRackApp(repo) && !workers.some((command) => /\b(puma|rackup|rails +s(erver)?)\b/.test(command)),
  webCommand: () => undefined,

  environment(env, deployment, tools) {
    const gems = gemHome(deployment);
    return {
      // With no locale, Ruby reads every file as ASCII.
      LANG: 'C.UTF-8',
      ...env,
      GEM_HOME: gems,
      // A colon at the end adds the host's gems.
      GEM_PATH: `${gems}:${env.GEM_PATH ?? ''}`,
      RUBYLIB: [assetPath('ruby'), env.RUBYLIB ?? []].flat().join(':'),
      RUBYOPT: ['-rgearshift_stdout', env.RUBYOPT ?? []].flat().join(' '),
      PATH: [join(gems, 'bin'), linksOf(deployment, tools), env.PATH].join(':'),
    };
  },
};

async function provideRuby({ gear, paths, place, tools }: ArrivalSite): Promise<void> {
  const asked = rubyPins(paths.repo);
  const pins = gear.state.settings.runtimes === 'host' ? [] : asked;
  const chosen = chooseRuby(pins, await findRubies(place, tools, pins));
  linkRuby(chosen, chosen.version, tools);
  recordRuby(paths, chosen.version);
  if (meets(asked, chosen.version))
    return place.report({ type: 'step', text: `Using the host's Ruby ${chosen.version}` });
  const reason =
    pins === asked ? 'which differs only in its patch release' : 'since the option runtimes is host';
  place.report({
    type: 'notice',
    text: `The app asks for Ruby ${describePins(asked)}. It gets the host's ${chosen.version}, ${reason}.`,
  });
}

/** Refuses a deployment that could not start on this gear, for want of its Ruby or of a gem that it takes from its host. */
async function receive({ paths, place, tools }: ArrivalSite): Promise<void> {
  const version = recordedRuby(paths);
  const web = storedPlan(paths)?.web;
  if (!version || (web && 'root' in web)) return;
  const pins: VersionPin[] = [{ tool: 'ruby', wanted: version, notation: 'npm', source: 'its deployment' }];
  linkRuby(chooseRuby(pins, await findRubies(place, tools, pins)), version, tools);
  if (!existsSync(gemHome(paths))) return;
  const command = { ...place, argv: ['bundle', 'check', '--dry-run'] };
  const { status, output } = await runQuietly(command, { signal: place.signal, timeoutMs: 120_000 });
  if (status === 0) return;
  throw new GearError(
    'build_failed',
    `This host lacks gems that the deployment needs:\n${output.trim()}`,
    'Install the same Ruby and the same packages of gems here as on the host that built it.',
  );
}
