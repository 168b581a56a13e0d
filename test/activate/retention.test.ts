import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deploymentsToPrune, rollbackTarget } from '../../src/activate/retention.ts';
import { finishActivation, undoActivation } from '../../src/activate/transitions.ts';
import { newGearState } from '../../src/gear/gear.ts';
import { settingsSchema } from '../../src/gear/settings.ts';

const now = { uptime: 0, date: '' };

/** Drives the real transitions, with no processes. */
function history(keep) {
  const state = newGearState('app', settingsSchema.parse({ keep_deployments: keep }));
  const prune = () => {
    const doomed = deploymentsToPrune(state, []);
    state.deployments = state.deployments.filter((deployment) => !doomed.includes(deployment));
  };
  const build = (id) => {
    const existing = state.deployments.find((deployment) => deployment.id === id);
    if (existing) Object.assign(existing, { built: ++state.sequence, error: null });
    else
      state.deployments.push({
        id,
        built: ++state.sequence,
        served: null,
        rolled_back: false,
        error: null,
        activations: [],
      });
    prune();
  };
  const activate = (id, kind, works = true) => {
    state.activation = { deployment: id, kind, step: 'finishing' };
    if (works) state.active = id;
    if (works) finishActivation(state, now);
    else undoActivation(state, 'broken', undefined, now);
    prune();
  };
  return {
    state,
    build,
    activate,
    deploy(id, works = true) {
      build(id);
      activate(id, 'deploy', works);
    },
    rollback: (id?) => activate(rollbackTarget(state, id).id, 'rollback'),
    kept: () => state.deployments.map(({ id }) => id).join(''),
  };
}

test('what was rolled back from is pruned before older good deployments', () => {
  const app = history(3);
  for (const id of 'abc') app.deploy(id);
  app.rollback();
  app.deploy('d');
  expect(app.kept()).toBe('abd');
});

test('a rollback over several deployments is not undone by the next rollback', () => {
  const app = history(5);
  for (const id of 'abcd') app.deploy(id);
  app.rollback('b');
  app.rollback();
  expect(app.state.active).toBe('a');
});

test('a build waits for its activation, even with keep 1 and across a rollback', () => {
  const app = history(2);
  for (const id of 'ab') app.deploy(id);
  app.build('c');
  app.rollback();
  app.state.settings.keep_deployments = 1;
  app.build('c');
  expect(app.kept()).toBe('ac');
});

test('a good deployment that once fails to start again is still the rollback target', () => {
  const app = history(2);
  for (const id of 'ab') app.deploy(id);
  app.activate('a', 'rollback', false);
  expect(rollbackTarget(app.state, undefined).id).toBe('a');
});

test('in any history, the active deployment and the good one before it are kept, and the total is bounded', () => {
  const step = fc.tuple(
    fc.constantFrom('deploy', 'fail', 'build', 'rollback'),
    fc.constantFrom(...'abcdefghijklmnop'.split('')),
  );
  const property = fc.property(
    fc.integer({ min: 1, max: 4 }),
    fc.array(step, { maxLength: 60, size: 'max' }),
    (keep, steps) => {
      const app = history(keep);
      let previous = null;
      for (const [action, id] of steps) {
        const before = app.state.active;
        if (action === 'build') app.build(id);
        else if (action !== 'rollback') app.deploy(id, action === 'deploy');
        else if (previous && keep > 1) app.rollback();
        const expected = { deploy: id, rollback: (keep > 1 && previous) || before }[action] ?? before;
        expect(app.state.active).toBe(expected);
        if (expected !== before) previous = action === 'rollback' ? null : before;
        expect(app.kept()).toContain(app.state.active ?? '');
        expect(app.kept()).toContain((keep > 1 && previous) || '');
        expect(app.kept().length).toBeLessThanOrEqual(2 * keep + 1);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});
