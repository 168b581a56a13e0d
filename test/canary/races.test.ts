import { expect, test } from 'vitest';
import { NEVER_SERVED, versionsAside } from '../../src/activate/aside.ts';
import { safetyNet } from '../../src/activate/transitions.ts';
import { Peers } from '../../src/agent/fleet/peers.ts';
import { GearError } from '../../src/base/errors.ts';
import { Canaries } from '../../src/canary/canaries.ts';
import { requireRecentDaemons } from '../../src/conduct/canary.ts';
import { settingsSchema } from '../../src/gear/settings.ts';
import { obeying } from '../../src/protocol/line.ts';

const [old, earlier, active, held] = ['0', '1', '2', '3'].map((digit) => digit.repeat(40));
const deployments = [old, earlier, active, held].map((id, index) => ({
  id,
  served: id === held ? null : index + 1,
  error: null,
  slots: ['web'],
}));
const gear = (options, standby, activation = null) => ({
  app: 'shop',
  active,
  deployments,
  activation,
  settings: settingsSchema.parse(options),
  instances: [{ role: 'standby', ready: true, deployment: standby, since: NEVER_SERVED }],
});

test('a version that runs for a domain takes no place of min_available, with the domain or after it', () => {
  for (const id of [old, held])
    expect(versionsAside(gear({ min_available: 2, deployment_domains: `a.test=${id}` }, id))).toEqual([
      earlier,
      id,
    ]);
  expect(versionsAside(gear({ min_available: 2 }, held))).toEqual([earlier]);
});

test('a crash during a hot deploy never puts live a version that runs only for a domain', () => {
  expect(
    safetyNet(gear({ deployment_domains: `a.test=${held}` }, held, { step: 'finishing' }), 1),
  ).toBeUndefined();
});

test('a change of weight that waited behind an abort does not start the canary again', async () => {
  const ledger = (state) => ({ ...gear({}, held), canary: { state, deployment: held } });
  const canaries = new Canaries({
    ledger: ledger('running'),
    inTurn: (job, work) => work({ ledger: ledger('aborted') }, job),
  });
  await expect(canaries.start(held, 50, {})).rejects.toThrow('The last one, 33333333, was aborted');
});

test('a daemon that is too old for canaries is named', async () => {
  const crew = {
    seat: {},
    record: { hosts: [{ id: 'h', name: 'web2' }] },
    surveys: new Map([['h', {}]]),
    ask: (_, name) => obeying({}, {})(name, {}, {}),
  };
  await expect(requireRecentDaemons(crew, 'run a canary')).rejects.toThrow(/web2 .* cannot run a canary/);

  const relaying = (line) => ({
    hasOldDirector: () => new Peers(() => ({ line }), false).refusesToRelay('h', 'sight', 'f'),
  });
  const under = (line) => requireRecentDaemons({ seat: relaying(line), surveys: new Map() }, 'run a canary');
  await expect(under(() => Promise.reject(new GearError('forbidden', '', '')))).rejects.toThrow(
    'The director is',
  );
  await expect(under(async () => [])).resolves.toBeUndefined();
});
