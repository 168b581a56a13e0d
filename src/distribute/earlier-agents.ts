import { isDeepStrictEqual } from 'node:util';
import { GearError } from '../base/errors.ts';
import { cartridgeNamed } from '../cartridges/index.ts';
import { dataIn, valueAt } from '../cartridges/pins/files.ts';
import type { Plan } from '../cartridges/plan/plan.ts';
import { runtimeParts, storedPlan } from '../cartridges/plan/stored.ts';
import { readProgram } from '../cartridges/program.ts';
import { SETTINGS_FILE, type SiteSettings } from '../cartridges/static/settings.ts';
import { namedRuntimes, titleOf } from '../cartridges/toolchain/record.ts';
import { shortId } from '../content/manifest.ts';
import { storedAppDirectory } from '../gear/app-directory.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';

// An agent of a release before plans runs a deployment as its cartridge alone says.

const TITLES: Record<string, string> = {
  web: 'a start command from its plan',
  env: 'variables from its plan',
  secrets: 'keys from its plan',
  shared_paths: 'shared paths from its plan',
};

/** What a deployment needs that such an agent would ignore. Undefined if that agent would run it rightly. */
export function needOfPlans(gear: Gear, { dir, cartridge: name, slots }: Deployment): string | undefined {
  const paths = gear.paths.deployment(dir);
  const cartridge = cartridgeNamed(name);
  if (cartridge.later) return `the ${name} cartridge`;
  if (storedAppDirectory(paths.root)) return 'to run in a folder of its repository';
  const downloaded = namedRuntimes(paths).find(({ hosts }) => !hosts);
  if (downloaded) return titleOf(downloaded.tool, downloaded.version);

  const plan = storedPlan(paths);
  if (plan && !plan.legacy && hasSiteRules(paths.repo)) return 'rules for its static site';
  const commandsWith = (given?: Plan): unknown =>
    readProgram(cartridge, paths.repo, gear.state.env, slots, given).slots.map(({ argv }) => argv);
  const startsAlike = (): boolean => {
    try {
      return isDeepStrictEqual(commandsWith(plan), commandsWith());
    } catch (error) {
      // The cartridge alone may find nothing to run.
      if (error instanceof GearError) return false;
      throw error;
    }
  };
  const key = plan && runtimeParts(plan).find((part) => !(part === 'web' && startsAlike()));
  return key && (TITLES[key] ?? 'settings from its plan');
}

/** Compression and caching only make a site faster. These settings change what it answers. */
function hasSiteRules(repo: string): boolean {
  const settings = dataIn(repo, SETTINGS_FILE);
  const keys = ['base', 'fallback', 'redirects', 'headers'] satisfies (keyof SiteSettings)[];
  return keys.some((key) => Number(valueAt(settings, key, 'length')) > 0);
}

export function agentTooOld(id: string, need: string): GearError {
  return new GearError(
    'incompatible',
    `${shortId(id)} needs ${need}, which this gear's agent is too old to give it. Upgrade that agent.`,
    'Install this release of Gearshift on its host, restart the agent, and try again.',
  );
}

/** The cartridge as an archive names it. Such an agent refuses a name that it does not know, and quotes it. */
export function archivedCartridge(gear: Gear, deployment: Deployment): string {
  const warning = needOfPlans(gear, deployment)
    ? ' (this archive needs a newer Gearshift: upgrade the agent)'
    : '';
  return deployment.cartridge + warning;
}
