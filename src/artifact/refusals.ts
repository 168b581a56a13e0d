import { GearError } from '../base/errors.ts';
import { quoted } from '../base/text.ts';

export function unsafeEntry(name: string, why: string): GearError {
  return new GearError(
    'invalid_artifact',
    `The entry ${quoted(name)} ${why}.`,
    'An artifact holds only files, directories, and links that stay inside it. Correct it and pack again.',
  );
}

export function damaged(why: string, entry: string | undefined): GearError {
  return new GearError(
    'damaged_artifact',
    `The archive is truncated or corrupt${entry === undefined ? '' : ` at the entry ${quoted(entry)}`}: ${why}.`,
    'Check that it was written and copied whole, and send it again.',
  );
}
