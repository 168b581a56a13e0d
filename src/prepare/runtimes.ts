import type { Job } from '../base/progress.ts';
import { appEnvironment } from '../cartridges/environment.ts';
import { detectCartridge } from '../cartridges/index.ts';
import { hasPackageJson } from '../cartridges/node/assets.ts';
import { choosePackageManager } from '../cartridges/node/package-manager.ts';
import { comesWithDependencies, commandsOf, reportPins } from '../cartridges/pins.ts';
import { chooseRuntimes } from '../cartridges/toolchain/choose.ts';
import { provideRuntimes } from '../cartridges/toolchain/provide.ts';
import {
  namedRuntimes,
  recordFile,
  TOOLS,
  type Tool,
  writeRuntimes,
} from '../cartridges/toolchain/record.ts';
import type { Place } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import type { Staged } from './staging.ts';

const PROGRAMS: Record<Tool, RegExp> = {
  node: /(^|[\s;&|(`"'])(node|npm|npx|pnpm|yarn)($|[\s;&|)])/,
  bun: /(^|[\s;&|(`"'])bunx? /,
  deno: /(^|[\s;&|(`"'])deno /,
};
const VERSION_MANAGER = /(^|[;&|])\s*(nvm|fnm) (install|use|exec)\b/m;

/**
 * Gives a staged app its versions of Node, Bun and Deno before any of its code runs, and names the pins that it will not
 * get. An artifact has no `source`.
 */
export async function readyRuntimes(
  gear: Gear,
  staged: Staged,
  { source, clean }: { source?: Place['source']; clean: boolean },
  job: Job,
): Promise<void> {
  const { staging } = gear.paths;
  const { cartridge, place } = staged;
  const arrival = source ? 'source' : 'built';
  const chooses = gear.state.settings.runtimes === 'auto' && !staged.archiveOf;
  const setEnvironment = (): void => {
    place.env = appEnvironment(gear, cartridge, gear.state.env, { paths: staging, source });
  };
  // An archive of a deployment keeps the runtimes that it was built with.
  if (staged.archiveOf) await provideRuntimes(gear, staging, job);
  else if (namedRuntimes(staging).length > 0) {
    writeRuntimes(recordFile(staging), []);
    setEnvironment();
  }
  if (chooses) await chooseRuntimes(toolsOf(staged, arrival), { gear, place, clean, ...job });
  const named = namedRuntimes(staging).map(({ tool }) => tool);
  if (named.length > 0) setEnvironment();
  for (const tool of named.filter((each) => comesWithDependencies(each, place.cwd)))
    job.report({ type: 'step', text: `The app itself runs on the ${tool} that its dependencies install` });
  // The python cartridge chooses its own version in the build.
  const python = chooses && source && cartridge?.name === 'python' && !staged.plan?.legacy ? ['python'] : [];
  await reportPins(staged, arrival, [...(chooses ? TOOLS : named), ...python]);
}

/** The runtimes that the app's cartridge or its own commands run. */
function toolsOf(
  { cartridge: known, place: { cwd: repo }, plan }: Staged,
  arrival: 'source' | 'built',
): Tool[] {
  const cartridge = known ?? detectCartridge(repo, undefined);
  // An image has its own.
  if (cartridge?.runtime) return [];
  const commands = `${commandsOf(repo, cartridge)}\n${plan?.start?.value ?? ''}`;
  // An app that runs a version manager gets its Node from that.
  const ownsNode = VERSION_MANAGER.test(commands);
  // Deno installs and runs its package.json itself.
  const hasPackages = cartridge?.name === 'node' || (hasPackageJson(repo) && cartridge?.name !== 'deno');
  const manager = hasPackages && arrival === 'source' ? choosePackageManager(repo, true).name : undefined;
  return TOOLS.filter((tool) => tool !== 'node' || !ownsNode).filter(
    (tool) =>
      cartridge?.name === tool ||
      PROGRAMS[tool].test(commands) ||
      (hasPackages && (tool === 'node' || tool === manager)),
  );
}
