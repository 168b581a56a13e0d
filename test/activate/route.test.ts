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
  expect(routeOf({ ...state, notice: { at: '', text: 'It exited.' } }, 0)).toMatchObject({
    mode: 'hold',
    hold_ms: 5000,
  });
});
