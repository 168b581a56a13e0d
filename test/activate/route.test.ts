import { expect, test } from 'vitest';
import { routeOf } from '../../src/activate/route.ts';
import { newGearState } from '../../src/gear/gear.ts';
import { settingsSchema } from '../../src/gear/settings.ts';

test('requests wait their full time for a first start, and only briefly between the starts of an app that fails', () => {
  const state = {
    ...newGearState('shop', settingsSchema.parse({ hold_timeout: 50 })),
    active: 'a',
    deployments: [{ id: 'a', slots: ['web'] }],
  };
  expect(routeOf(state, 0)).toMatchObject({ mode: 'hold', hold_ms: 50_000 });
  // Requests may have been held for long by then, and must still be there when the app is back.
  const interrupted = { ...state, notice: { at: '', text: 'The agent stopped during the deploy.' } };
  expect(routeOf(interrupted, 0)).toMatchObject({ mode: 'hold', hold_ms: 50_000 });
  expect(routeOf(state, 0, true)).toMatchObject({ mode: 'hold', hold_ms: 5000 });
});
