import { rollbackTarget } from '../../src/activate/retention.ts';
import { converge } from '../../src/agent/fleet/converge.ts';
import { takePost } from '../../src/agent/fleet/posts.ts';
import { findDeployment } from '../../src/gear/ledger.ts';
import { environmentHash, memberOf, newRecord, recordSchema } from '../../src/gear/record.ts';
import { isServing, isUp } from '../../src/gear/state.ts';
import { execute } from '../../src/rollout/execute.ts';
import { draftRollout, draftScale } from '../../src/rollout/opening.ts';
import { begin, enlist, pruneLedger } from '../../src/rollout/transitions.ts';
import { factsOf, SimulatedGear } from './gear.ts';

const SITES = ['0000000a', '0000000b'].map((id) => ({ id, gears: 0 }));
const DEATH = new Error('The conductor has died.');

/** A real record under the real planner and executor, over gears that have real states. */
export class SimulatedFleet {
  gears = new Map();
  #fault;
  #savesLeft = Infinity;

  constructor(settings) {
    this.record = newRecord('00000001', 'shop', settings);
  }

  /** `trouble.fault` meets one gear's activation, and the conductor dies after `trouble.saves`. */
  async deploy(id, trouble) {
    const facts = { ...factsOf(id), strategy: 'blue-green', exclusive: false, has_release: false };
    await this.save((record) => {
      enlist(record, facts);
      pruneLedger(record);
    });
    for (const gear of this.gears.values()) gear.seal(facts);
    await this.#rollOut({ kind: 'deploy', deployment: id }, trouble);
  }

  rollback(trouble) {
    return this.#rollOut(
      { kind: 'rollback', deployment: rollbackTarget(this.record, undefined).id },
      trouble,
    );
  }

  async scale(count, saves = Infinity) {
    await this.#conduct(
      draftScale(this.record, await this.observe(), count, [], () => SITES),
      saves,
    );
  }

  async save(change) {
    const draft = structuredClone(this.record);
    change(draft);
    this.record = recordSchema.parse(draft);
    for (const gear of this.gears.values()) this.#follow(gear);
    if (--this.#savesLeft === 0) throw DEATH;
  }

  async observe() {
    const reportOf = ({ id, active, stopped, deployments, ...state }, gear) => ({
      id,
      deployment: active,
      stopped,
      serving: isServing(gear.state),
      up: isUp(gear.state),
      env: environmentHash(state.env),
      running_env: [],
      has: deployments.map((deployment) => deployment.id),
      released: [],
    });
    return new Map([...this.gears].map(([id, gear]) => [id, reportOf(gear.state, gear)]));
  }

  async create(id) {
    const gear = this.gears.get(id) ?? new SimulatedGear(this.record.settings, id);
    this.gears.set(id, gear);
    this.#follow(gear);
    for (const { id: kept, served } of this.record.deployments)
      if (served !== null) gear.seal(findDeployment(this.record, kept));
  }

  async converge(id, manner) {
    const gear = this.gears.get(id);
    const { deployment } = memberOf(this.record, id);
    if (deployment !== null) gear.seal(findDeployment(this.record, deployment));
    const activate = async (to, kind) => {
      const fault = this.#fault && this.#fault.turn-- === 0 ? this.#fault : undefined;
      gear.activate(to, kind, fault);
    };
    await converge(gear, { activate, traffic: { publish() {} } }, this.record, manner, () => {});
  }

  async drain() {}

  async admit() {}

  async remove(id) {
    this.gears.delete(id);
  }

  async #rollOut(request, { fault, method, saves }) {
    this.#fault = fault && { ...fault, turn: fault.turn % this.gears.size };
    const draft = draftRollout(this.record, await this.observe(), { ...request, method }, () => SITES);
    await this.#conduct(draft, saves);
  }

  async #conduct(draft, saves) {
    await this.save((record) => begin(record, { ...draft, conductor: 'director' }));
    this.#savesLeft = saves;
    const job = { report() {}, signal: new AbortController().signal };
    await execute(this, job).catch((error) => {
      if (error !== DEATH) throw error;
      return this.record.rollout.outcome ?? execute(this, job, true);
    });
    [this.#savesLeft, this.#fault] = [Infinity, undefined];
  }

  #follow(gear) {
    gear.update((state) => takePost(state, structuredClone(this.record), ''));
    gear.prune();
  }
}
