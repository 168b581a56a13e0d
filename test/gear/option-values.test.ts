import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseSettings, settingsSchema } from '../../src/gear/settings.ts';

test("no canary option is taken that would leave the app's state unreadable", () => {
  const digits = fc.stringMatching(/^0{0,9}\d{1,25}$/);
  const number = fc.oneof(
    digits,
    digits.map((fraction) => `0.${fraction}`),
  );
  const typed = number.chain((n) =>
    fc.constantFrom(
      { canary_steps: `${n}%:5m` },
      { canary_steps: `10%:${n}s` },
      { canary_latency_margin: `${n}%` },
      { canary_latency_margin: `${n}ms` },
    ),
  );
  fc.assert(
    fc.property(typed, (options) => {
      const stored = settingsSchema.safeParse(options).data;
      expect(stored && settingsSchema.parse(stored)).toEqual(stored);
    }),
    { seed: 1, numRuns: 500 },
  );
  expect(() => parseSettings({ canary_steps: '0.0000001%:5m' })).toThrow('canary_steps cannot be');
});

test('a pause with a fraction is shown as a round number', () => {
  expect(parseSettings({ canary_steps: '10%:1.1h 50%:0.25s' })).toEqual({
    canary_steps: '10%:66m 50%:0.25s',
  });
});
