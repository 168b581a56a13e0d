export const STANDBY_SECONDS = 30;

/** What docs/deploying.md says of an app, with no sequence numbers, no roles and no clock. */
export class Model {
  /** The deployment that serves, then those that each further rollback goes to. */
  line = [];
  gears = 1;
  /** The version before, while it still runs. */
  standby;
  #activations = new Map();

  constructor(keep, hasStandby) {
    Object.assign(this, { keep, hasStandby });
  }

  deploy(id, fault) {
    if (this.#takesOver(fault)) this.#serve(id, this.line);
  }

  /** Returns false where there is nothing to go back to. */
  rollback(fault) {
    const [, target, ...earlier] = this.line;
    if (!target) return false;
    if (this.#takesOver(fault)) this.#serve(target, earlier);
    else if (fault.at === 'started' && this.standby?.id === target) this.standby = undefined;
    return true;
  }

  /** The instance that serves dies. */
  die() {
    if (!this.standby) return;
    const [failed] = this.line;
    const proved = this.#activations.get(failed) > 1;
    this.#serve(
      this.standby.id,
      this.line.filter((id) => id !== failed || proved),
    );
    this.standby = undefined;
  }

  wait(seconds) {
    if (this.standby && (this.standby.age += seconds) >= STANDBY_SECONDS) this.standby = undefined;
  }

  prune() {
    this.line = this.line.filter((id, index) => index < this.keep || id === this.standby?.id);
  }

  /** A failure is undone. A crash is not, once the switch has been made. */
  #takesOver(fault) {
    if (fault?.at === 'switched') this.standby = undefined;
    return !fault || (fault.kind === 'crash' && fault.at === 'switched');
  }

  #serve(id, rest) {
    const [before] = this.line;
    this.standby = this.hasStandby && before ? { id: before, age: 0 } : undefined;
    this.line = [id, ...rest.filter((other) => other !== id)];
    this.#activations.set(id, (this.#activations.get(id) ?? 0) + 1);
  }
}
