import { pathList } from '../../gear/data-files.ts';
import { filesIn } from '../../hooks/find.ts';
import { LISTEN_ON_PORT } from '../go/fixed-port.ts';
import { cartridgeNamed, laterCartridge } from '../index.ts';
import { applicationYml } from './how-to-start.ts';

const WAS_NOT_BUILT = /status 127|cannot load such file|Bundler::GemNotFound|Could not find gem/;

/** Advice after a failed start, for an app that one of the later cartridges builds or could build. */
export function laterCartridgeAdvice(start: {
  repo: string;
  cartridge: string;
  slot: string;
  why: string;
  output: string;
}): string | undefined {
  const { repo, cartridge, slot } = start;
  const failure = `${start.why}\n${start.output}`;
  if (cartridge === 'go' && slot === 'web') {
    if (/nothing listened|address already in use/.test(failure)) return LISTEN_ON_PORT;
    const programs = filesIn(repo, 'bin');
    if (failure.includes('status 127') && programs.length > 0)
      return `The program was not found. bin/ is on the PATH, and has ${pathList(programs)}.`;
  }
  const other = !cartridgeNamed(cartridge).later && WAS_NOT_BUILT.test(failure) && laterCartridge(repo);
  return other
    ? `The ${cartridge} cartridge did not build this app. To have it built, put "cartridge: ${other.name}" in ${applicationYml(repo)}.`
    : undefined;
}
