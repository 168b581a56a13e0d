import { createHash } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { z } from 'zod';
import { type FleetRecord, recordSchema } from '../gear/record.ts';
import { LATER_OPTIONS } from '../gear/settings.ts';

// A step changes little of a record, and goes to every host. So it is sent as the difference, which is worked out and
// compressed once for all of them. The hash of the outcome makes that safe: a host whose copy was not what the
// conductor took it for finds that out, and is sent the record whole.

export const amendmentSchema = z.object({
  /** A patch, as deflated JSON in base64. */
  patch: z.string(),
  sha256: z.string(),
  /** Of the options, those included that `sha256` leaves out: a host may have dropped them before it was upgraded. */
  settings_sha256: z.string().optional(),
});

export type Amendment = z.output<typeof amendmentSchema>;

/** A new value in an array of its own, or the patches of the keys or indices that change. */
type Patch = [unknown] | { [key: string]: Patch };

const MOST_BYTES = 32 << 20;

/** What makes `after` of `before`, or with null, of any copy or none. */
export function amendment(before: FleetRecord | null, after: FleetRecord): Amendment {
  // Parsing puts the keys in the order that they have on the hosts.
  const record = recordSchema.parse(after);
  const patch = difference(before && recordSchema.parse(before), record) ?? {};
  return {
    patch: deflateRawSync(JSON.stringify(patch)).toString('base64'),
    sha256: sharedHashOf(record),
    settings_sha256: hashOf(record.settings),
  };
}

/** Undefined unless the outcome is exactly the conductor's record. */
export function amended(
  own: FleetRecord | null,
  { patch, sha256, settings_sha256 }: Amendment,
): FleetRecord | undefined {
  try {
    const text = inflateRawSync(Buffer.from(patch, 'base64'), { maxOutputLength: MOST_BYTES }).toString();
    const record = recordSchema.parse(patched(own, JSON.parse(text) as Patch));
    const sameOptions = settings_sha256 === undefined || settings_sha256 === hashOf(record.settings);
    return sameOptions && sharedHashOf(record) === sha256 ? record : undefined;
  } catch {
    return undefined;
  }
}

function difference(before: unknown, after: unknown): Patch | undefined {
  if (before === after) return undefined;
  if (!isObject(before) || !isObject(after) || Array.isArray(before) !== Array.isArray(after)) return [after];
  const keys = Object.keys(after);
  // A patch can change and append, but neither remove nor reorder.
  if (Object.keys(before).some((key, index) => key !== keys[index])) return [after];
  const changes: [string, Patch][] = [];
  for (const key of keys) {
    const patch = difference(ownValue(before, key), after[key]);
    if (patch) changes.push([key, patch]);
  }
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}

function patched(value: unknown, patch: Patch): unknown {
  if (Array.isArray(patch)) return patch[0];
  const entries = new Map(Object.entries(isObject(value) ? value : {}));
  for (const [key, inner] of Object.entries(patch)) entries.set(key, patched(entries.get(key), inner));
  return Array.isArray(value) ? [...entries.values()] : Object.fromEntries(entries);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** A variable may be named `constructor`. */
function ownValue(object: Record<string, unknown>, key: string): unknown {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

function sharedHashOf(record: FleetRecord): string {
  const shared = Object.entries(record.settings).filter(([option]) => !LATER_OPTIONS.includes(option));
  return hashOf({ ...record, settings: Object.fromEntries(shared) });
}

function hashOf(value: object): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}
