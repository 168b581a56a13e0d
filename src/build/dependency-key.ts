import { createHash } from 'node:crypto';
import { readIfExists } from '../base/files.ts';

/** Names an install by everything that decides its result. */
export function dependencyKey(cartridge: string, inputs: unknown): string {
  return createHash('sha256')
    .update(JSON.stringify([cartridge, platform(), inputs]))
    .digest('hex');
}

/** Native modules are built against the system's libraries, which change with its release. */
function platform(): string[] {
  const release =
    readIfExists('/etc/os-release')
      ?.toString()
      .match(/^(ID|VERSION_ID)=.*/gm) ?? [];
  return [process.platform, process.arch, ...release];
}
