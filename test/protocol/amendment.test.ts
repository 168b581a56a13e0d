import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { newId } from '../../src/gear/gear.ts';
import { newRecord, recordSchema } from '../../src/gear/record.ts';
import { settingsSchema } from '../../src/gear/settings.ts';
import { amended, amendment } from '../../src/protocol/amendment.ts';
import { planRollout } from '../../src/rollout/plan.ts';
import { begin, leaveStep } from '../../src/rollout/transitions.ts';

const RUNS = { seed: 5, numRuns: 300 };
const [OLD, NEW] = ['a'.repeat(40), 'b'.repeat(40)];
const BLANK = newRecord('00000001', 'shop', settingsSchema.parse({}));

const id = fc.nat(5).map((number) => String(number).padStart(8, '0'));
const member = fc.record({
  id,
  host: id,
  address: fc.option(fc.record({ host: fc.constant('10.0.0.2'), port: fc.nat(2) })),
  deployment: fc.constantFrom(OLD, NEW, null),
  out: fc.constantFrom(null, 'rollout', 'away'),
});
const records = fc
  .record({
    env: fc.dictionary(
      fc.constantFrom('A', 'B', 'constructor', 'length'),
      fc.string({ unit: 'binary', maxLength: 2 }),
    ),
    gears: fc.array(member, { maxLength: 13, size: 'max' }),
    notice: fc.option(fc.record({ at: fc.constant(''), text: fc.string({ maxLength: 1 }) })),
    stopped: fc.boolean(),
  })
  .map((fields) => recordSchema.parse({ ...BLANK, ...fields }));

test("an amendment makes exactly the conductor's record of the copy that it was made for, and leaves that as it was", () => {
  fc.assert(
    fc.property(records, records, (before, after) => {
      const untouched = structuredClone(before);
      expect(amended(before, amendment(before, after))).toEqual(after);
      expect(amended(before, amendment(null, after))).toEqual(after);
      expect(amended(null, amendment(null, after))).toEqual(after);
      expect(before).toEqual(untouched);
    }),
    RUNS,
  );
});

test('of any other copy it makes that same record, or none', () => {
  let refused = 0;
  fc.assert(
    fc.property(records, records, records, (before, after, other) => {
      const outcome = amended(other, amendment(before, after));
      expect(outcome ?? after).toEqual(after);
      if (!outcome) refused++;
    }),
    RUNS,
  );
  expect(refused).toBeGreaterThan(0);
});

test('a damaged amendment is not taken', () => {
  const sound = amendment(BLANK, { ...BLANK, stopped: true });
  const patches = ['null', '{', '{"gears": {"7": [1]}}', '{"stopped": [false]}'];
  for (const patch of [
    '',
    sound.patch.slice(4),
    ...patches.map((text) => deflateRawSync(text).toString('base64')),
  ])
    expect(amended(BLANK, { ...sound, patch })).toBeUndefined();
});

test('a step of one gear is sent in as few bytes among a thousand gears as among ten', () => {
  const [few, many] = [10, 1000].map((count) => {
    const gears = Array.from({ length: count }, () => ({
      id: newId(),
      host: newId(),
      address: null,
      deployment: OLD,
      out: null,
    }));
    const ids = gears.map((gear) => gear.id);
    const before = { ...BLANK, gears };
    const wish = {
      method: 'in-place',
      gears: ids,
      missing: [],
      away: [],
      step: 1,
      extra: 1,
      successors: () => [],
    };
    const plan = planRollout({ ...before, up: new Set(ids) }, wish);
    begin(before, {
      ...plan,
      id: newId(),
      kind: 'activate',
      deployment: NEW,
      method: 'in-place',
      step: 1,
      conductor: 'director',
    });
    const after = structuredClone(before);
    leaveStep(after, new Map(), new Map());
    const sent = amendment(before, after);
    expect(amended(recordSchema.parse(before), sent).gears[1].deployment).toBe(NEW);
    return sent.patch.length;
  });
  expect(many).toBe(few);
});

test('a host that dropped an option before it was upgraded takes no amendment, and so gets the record whole', () => {
  const before = { ...BLANK, settings: { ...BLANK.settings, memory_limit: 1 << 30 } };
  const sent = amendment(before, { ...before, sequence: 1 });
  expect(amended(BLANK, sent)).toBe(undefined);
  expect(amended(before, sent)).toMatchObject({ sequence: 1 });
  // As a peer that knows no such option checks it.
  expect(amended(BLANK, { patch: sent.patch, sha256: sent.sha256 })).toMatchObject({ sequence: 1 });
});
