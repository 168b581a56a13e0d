import { type FleetRecord, outOfRotation } from '../../src/gear/record.ts';
import { type Amendment, amended } from '../../src/protocol/amendment.ts';
import type { Rotation } from '../../src/protocol/router.ts';

// Real hosts each read a record on a processor of their own, side by side. Here they all have one between them, so
// those that are sent the same amendment of the same copy share the outcome.

let latest: { from: FleetRecord | null; amendment: Amendment; outcome: FleetRecord | undefined } | undefined;
const rotations = new WeakMap<FleetRecord, Rotation>();

export function amendedOnce(from: FleetRecord | null, amendment: Amendment): FleetRecord | undefined {
  if (
    latest?.from !== from ||
    latest.amendment.sha256 !== amendment.sha256 ||
    latest.amendment.patch !== amendment.patch
  )
    latest = { from, amendment, outcome: amended(from, amendment) };
  return latest.outcome;
}

export function rotationOf(record: FleetRecord): Rotation {
  const rotation = rotations.get(record) ?? { stamp: record.rotated, out: outOfRotation(record) };
  rotations.set(record, rotation);
  return rotation;
}
