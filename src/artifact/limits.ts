import { GearError } from '../base/errors.ts';
import { formatSize } from '../base/sizes.ts';

export interface Limits {
  maxArtifactSize: number;
  maxUnpackedSize: number;
  maxEntries: number;
  maxDepth: number;
}

const WORDING: Record<keyof Limits, (most: number) => [string, string]> = {
  maxArtifactSize: (most) => [`is larger than ${formatSize(most)}`, '--max-artifact-size'],
  maxUnpackedSize: (most) => [`takes the unpacked size over ${formatSize(most)}`, '--max-unpacked-size'],
  maxEntries: (most) => [`takes the archive over ${most} entries`, '--max-entries'],
  maxDepth: (most) => [`is more than ${most} levels deep`, '--max-depth'],
};

export function checkLimit(limits: Limits, limit: keyof Limits, value: number, subject: () => string): void {
  if (value <= limits[limit]) return;
  const [what, flag] = WORDING[limit](limits[limit]);
  throw new GearError(
    'artifact_too_large',
    `${subject()} ${what}.`,
    `If that is meant, start the agent with a larger ${flag}.`,
  );
}
