import assert from 'node:assert/strict';
import { slotsToStart } from '../../src/activate/missing.ts';
import { deploymentsToPrune } from '../../src/activate/retention.ts';
import { linkedDeployment, routeOf } from '../../src/activate/route.ts';
import {
  assign,
  evict,
  failOver,
  finishActivation,
  keepsStandingBy,
  settle,
  switchTo,
  undoActivation,
} from '../../src/activate/transitions.ts';
import { GearError } from '../../src/base/errors.ts';
import { newGearState, newId } from '../../src/gear/gear.ts';
import { instanceById, servingInstance, stateSchema } from '../../src/gear/state.ts';

/** A deployment that is made now, by a clock that may say anything. */
export function factsOf(id) {
  const created_at = new Date().toISOString();
  const dir = `${created_at.slice(0, 19).replace(/[-:]/g, '').replace('T', '_')}-${id.slice(0, 8)}`;
  return { id, dir, created_at, cartridge: 'node', ref: null, commit: null, slots: ['web'], hot: false };
}

/** A gear's real state under the real transitions. Its processes start and stop at once, and exist only there. */
export class SimulatedGear {
  uptime = 0;

  constructor(settings, id = newId()) {
    this.state = { ...newGearState('shop', settings), id };
  }

  /** Applies a change, does what the supervisor then would, and checks what must hold between any two changes. */
  update(change) {
    this.uptime++;
    const result = change(this.state);
    this.#supervise();
    const { state } = this;
    const { mode, targets } = routeOf(state, this.uptime);
    if (state.active !== null && state.settings.deploy_strategy !== 'recreate') assert.equal(mode, 'serve');
    if (mode === 'serve')
      assert.equal(instanceById(state, targets[0].id).deployment, linkedDeployment(state));
    for (const { deployment } of state.instances) assert(this.has(deployment), 'It runs what it has pruned.');
    return result;
  }

  has(id) {
    return this.state.deployments.some((deployment) => deployment.id === id);
  }

  seal(facts) {
    const history = { activations: [], served: null, rolled_back: false, error: null, release: 'pending' };
    if (!this.has(facts.id))
      this.update((state) =>
        state.deployments.push({
          ...facts,
          ...history,
          writable: false,
          files: 'linked',
          built: ++state.sequence,
        }),
      );
  }

  /** A fault, which is a failure or the agent's death, comes once the activation has `begun`, `started` or `switched`. */
  activate(id, kind, fault?) {
    const recreating = this.state.settings.deploy_strategy === 'recreate';
    let switched;
    const reach = (point) => {
      if (fault?.at !== point) return;
      if (fault.kind === 'crash') this.restartAgent();
      else this.update((state) => undoActivation(state, 'It failed.', switched, this.#now));
      throw new GearError(fault.kind === 'crash' ? 'agent_away' : 'not_ready', 'It did not get through.', '');
    };
    const progress = (step) => (this.state.activation.step = step);

    this.update((state) => (state.activation = { deployment: id, kind, step: 'starting', workers: false }));
    reach('begun');
    if (recreating) {
      this.update((state) => progress('stopping') && evict(state.instances, false, this.#now));
      this.update(() => progress('replacing'));
    }
    const candidate = this.update(({ instances }) => {
      const warm = kind !== 'deploy' && instances.find((i) => i.role === 'standby' && i.deployment === id);
      if (warm) assign(warm, 'candidate', this.#now);
      return warm || this.#spawn(id, 'candidate');
    });
    reach('started');
    this.update((state) => {
      progress('finishing');
      const replaced = switchTo(state, { id, env: state.env }, [candidate], false, this.#now);
      switched = { replaced, role: recreating ? 'evicted' : 'leaving' };
    });
    reach('switched');
    this.update((state) => finishActivation(state, this.#now));
  }

  /** The next agent has only what was written down. */
  restartAgent() {
    this.state = stateSchema.parse(JSON.parse(JSON.stringify(this.state)));
    this.update((state) => settle(state, () => true, this.#now));
  }

  die() {
    this.update((state) => state.active && failOver(state, servingInstance(state), 'It died.', this.#now));
  }

  prune() {
    this.update(() => {});
    this.update((state) => {
      const doomed = deploymentsToPrune(state, []);
      state.deployments = state.deployments.filter((deployment) => !doomed.includes(deployment));
    });
  }

  get #now() {
    return { uptime: this.uptime, date: new Date().toISOString() };
  }

  #supervise() {
    const { state } = this;
    state.instances = state.instances.filter(({ id, role }) =>
      role === 'standby'
        ? keepsStandingBy(state, id, this.uptime)
        : role === 'serving' || role === 'candidate',
    );
    if (slotsToStart(state).length > 0) this.#spawn(state.active, 'serving').ready = true;
  }

  #spawn(deployment, role) {
    const flags = { ready: false, exclusive: false, daemon: false, quiet: false };
    const place = { process: { pid: 2, started: 0, boot: '' }, address: { host: '', port: 0 } };
    const instance = {
      id: newId(),
      deployment,
      slot: 'web',
      role,
      since: this.uptime,
      env: {},
      ...flags,
      ...place,
    };
    this.state.instances.push(instance);
    return instance;
  }
}
