import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { rollbackTarget, rollbackTargets } from '../../src/activate/retention.ts';
import { GearError } from '../../src/base/errors.ts';
import { settingsSchema } from '../../src/gear/settings.ts';
import { servingInstance } from '../../src/gear/state.ts';
import { pruneLedger } from '../../src/rollout/transitions.ts';
import { SimulatedFleet } from './fleet.ts';
import { factsOf, SimulatedGear } from './gear.ts';
import { Model, STANDBY_SECONDS } from './model.ts';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: new Date('2030-01-01') }));
afterEach(() => void vi.useRealTimers());

const fault = fc.record({
  kind: fc.constantFrom('failure', 'crash'),
  at: fc.constantFrom('begun', 'started', 'switched'),
  turn: fc.nat(3),
});
const trouble = {
  fault: fc.option(fault, { nil: undefined, freq: 2 }),
  method: fc.constantFrom('in-place', 'scale-replace'),
  saves: fc.integer({ min: 1, max: 12 }),
};
const event = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields });
const histories = (...more) =>
  fc.record({
    keep: fc.integer({ min: 1, max: 4 }),
    strategy: fc.constantFrom('blue-green', 'recreate'),
    events: fc.array(
      fc.oneof(
        { weight: 4, arbitrary: event('deploy', trouble) },
        { weight: 2, arbitrary: event('rollback', trouble) },
        event('prune', { keep: fc.integer({ min: 1, max: 4 }) }),
        event('clock', { days: fc.integer({ min: -400, max: 400 }) }),
        event('agent restarts'),
        ...more,
      ),
      { maxLength: 30, size: 'max' },
    ),
  });

const idOf = (index) => createHash('sha1').update(String(index)).digest('hex');
const jump = (days) => vi.setSystemTime(Date.now() + days * 86_400_000);

/** What serves, where each further rollback would go, and that no more is kept than may be. */
function expectLedger(ledger, model) {
  const line = [ledger.active ?? [], rollbackTargets(ledger).map(({ id }) => id)].flat();
  expect(line).toEqual(model.line);
  const others = ledger.deployments.filter(({ id }) => id !== model.standby?.id);
  expect(others.filter(({ served }) => served !== null).length).toBeLessThanOrEqual(model.keep);
  expect(others.length).toBeLessThanOrEqual(2 * model.keep + 1);
}

test('a gear follows the model through any deploys, failures, crashes, rollbacks, prunes and clock jumps', () => {
  const all = histories(event('instance dies'), event('wait', { seconds: fc.constantFrom(10, 20, 60) }));
  const property = fc.property(all, ({ keep, strategy, events }) => {
    const model = new Model(keep, strategy === 'blue-green');
    const settings = { keep_deployments: keep, deploy_strategy: strategy, standby_seconds: STANDBY_SECONDS };
    const gear = new SimulatedGear(settingsSchema.parse(settings));
    const activate = (id, kind, met) => {
      try {
        gear.activate(id, kind, met);
      } catch (error) {
        if (!met || !(error instanceof GearError)) throw error;
      }
    };
    for (const [index, { type, ...given }] of events.entries()) {
      if (type === 'deploy') {
        model.deploy(idOf(index), given.fault);
        gear.seal(factsOf(idOf(index)));
        activate(idOf(index), 'deploy', given.fault);
      } else if (type === 'rollback' && model.rollback(given.fault)) {
        activate(rollbackTarget(gear.state, undefined).id, 'rollback', given.fault);
      } else if (type === 'instance dies') {
        model.die();
        gear.die();
      } else if (type === 'wait') {
        model.wait(given.seconds);
        gear.uptime += given.seconds * 1000;
      } else if (type === 'prune') model.keep = gear.state.settings.keep_deployments = given.keep;
      else if (type === 'clock') jump(given.days);
      else if (type === 'agent restarts') gear.restartAgent();
      model.prune();
      gear.prune();

      expectLedger(gear.state, model);
      expect(
        Object.fromEntries(gear.state.instances.map(({ role, deployment }) => [role, deployment])),
      ).toEqual({
        serving: model.line[0],
        standby: model.standby?.id,
      });
    }
  });
  fc.assert(property, { seed: 7, numRuns: 300 });
});

test('a scaled app follows the model through the same, and through scaling and the death of its conductor', async () => {
  const all = histories(event('scale', { count: fc.integer({ min: 1, max: 4 }), saves: trouble.saves }));
  const property = fc.asyncProperty(all, async ({ keep, strategy, events }) => {
    const model = new Model(keep, false);
    const fleet = new SimulatedFleet(
      settingsSchema.parse({ keep_deployments: keep, deploy_strategy: strategy, standby_seconds: 0 }),
    );
    await fleet.scale((model.gears = 2));
    await fleet.deploy(idOf(-1), { saves: Infinity });
    model.deploy(idOf(-1));
    for (const [index, { type, ...given }] of events.entries()) {
      // Whatever stops one gear reverts them all.
      const met = given.fault && { kind: 'failure' };
      if (type === 'deploy') {
        model.deploy(idOf(index), met);
        await fleet.deploy(idOf(index), given);
      } else if (type === 'rollback' && model.rollback(met)) await fleet.rollback(given);
      else if (type === 'scale') await fleet.scale((model.gears = given.count), given.saves);
      else if (type === 'clock') jump(given.days);
      else if (type === 'agent restarts') for (const gear of fleet.gears.values()) gear.restartAgent();
      else if (type === 'prune')
        await fleet.save((record) => {
          model.keep = record.settings.keep_deployments = given.keep;
          pruneLedger(record);
        });
      model.prune();

      const { record, gears } = fleet;
      expectLedger(record, model);
      expect(record.gears.map(({ out }) => out)).toEqual(Array(model.gears).fill(null));
      expect(new Set(gears.keys())).toEqual(new Set(record.gears.map(({ id }) => id)));
      for (const { state } of gears.values()) {
        const has = state.deployments.map(({ id }) => id);
        expect(servingInstance(state).deployment).toBe(model.line[0]);
        expect(
          model.line.filter((id) => !has.includes(id)),
          'missing on a gear',
        ).toEqual([]);
        expect(
          has.filter((id) => !record.deployments.some((entry) => entry.id === id)),
          'left on a gear',
        ).toEqual([]);
      }
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 30 });
});
