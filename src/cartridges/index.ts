import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';
import type { AppConfig } from '../gear/app-config.ts';
import type { Cartridge } from './cartridge.ts';
import { compose, container } from './container.ts';
import { deno } from './deno.ts';
import { diy } from './diy.ts';
import { runsUnder } from './earlier.ts';
import { go } from './go.ts';
import { node } from './node.ts';
import { php } from './php.ts';
import { procfile } from './procfile.ts';
import { python } from './python.ts';
import { ruby } from './ruby.ts';
import { staticSite } from './static.ts';

/** In the order of detection. */
export const CARTRIDGES: Cartridge[] = [
  diy,
  php,
  ruby,
  go,
  deno,
  node,
  python,
  procfile,
  staticSite,
  compose,
  container,
];

/** `live` is the cartridge of a legacy app, which it keeps even where a later cartridge would take the app. */
export function detectCartridge(
  repo: string,
  chosen: string | undefined,
  live?: Cartridge,
): Cartridge | undefined {
  if (chosen) return cartridgeNamed(chosen);
  const found = CARTRIDGES.find((cartridge) => cartridge.detect(repo));
  const earlier = found?.later && CARTRIDGES.find((cartridge) => !cartridge.later && cartridge.detect(repo));
  return earlier && (earlier === live || runsUnder(earlier, repo)) ? earlier : found;
}

/** The later cartridge that could build an app which runs under another. */
export function laterCartridge(repo: string): Cartridge | undefined {
  return CARTRIDGES.find((cartridge) => cartridge.later && cartridge.detect(repo));
}

/** The one that application.yml names, or that one of its keys implies. */
export function chosenCartridge(config: AppConfig): string | undefined {
  if (config.compose) return compose.name;
  return config.image || config.dockerfile ? container.name : config.cartridge;
}

/** Why a cartridge's instances can never run side by side, if so. A director may not know the cartridge. */
export function whyAlone(name: string): string | undefined {
  return CARTRIDGES.find((known) => known.name === name)?.runsAlone;
}

export function cartridgeNamed(name: string): Cartridge {
  const cartridge = CARTRIDGES.find((known) => known.name === name || known.openShiftName === name);
  if (cartridge) return cartridge;
  const names = CARTRIDGES.map((known) => known.name);
  throw new GearError(
    'no_cartridge',
    `There is no cartridge ${quoted(name)}.`,
    `${didYouMean(name, names)}In application.yml, name one of ${names.join(', ')}.`,
  );
}
