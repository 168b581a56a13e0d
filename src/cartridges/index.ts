import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';
import type { Cartridge } from './cartridge.ts';
import { diy } from './diy.ts';
import { node } from './node.ts';
import { procfile } from './procfile.ts';
import { python } from './python.ts';
import { staticSite } from './static.ts';

/** In the order of detection. */
const CARTRIDGES: Cartridge[] = [diy, node, python, procfile, staticSite];

export function detectCartridge(repo: string, chosen: string | undefined): Cartridge | undefined {
  return chosen ? cartridgeNamed(chosen) : CARTRIDGES.find((cartridge) => cartridge.detect(repo));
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
