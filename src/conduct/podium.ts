import { EventEmitter } from 'node:events';
import { GearError } from '../base/errors.ts';
import type { Job, ProgressEvent, Report } from '../base/progress.ts';
import { waitUntil } from '../base/time.ts';
import { abortedByUser, Turns } from '../base/turns.ts';
import { BRIEF_MS, Crew } from './crew.ts';
import type { Seat } from './seat.ts';
import { Session } from './session.ts';

const MOST_REMEMBERED = 2000;

/** Gives an app's commands their sessions, one at a time, and tells whoever watches how the work goes. */
export class Podium extends EventEmitter<{ progress: [ProgressEvent]; idle: [] }> {
  readonly seat: Seat;
  readonly turns = new Turns();
  #current: { session: Session; steps: ProgressEvent[] } | undefined;

  constructor(seat: Seat) {
    super();
    this.setMaxListeners(0);
    this.seat = seat;
  }

  /** What the session under way has reported so far, without the output of hooks. */
  get steps(): readonly ProgressEvent[] | undefined {
    return this.#current?.steps;
  }

  /** The job is cancelled if its client goes away. What must go on without the client uses `session.aborted`. */
  conduct<T>(client: Job, work: (session: Session, job: Job) => Promise<T>, minority = false): Promise<T> {
    return this.turns.take('activations', client, async (job) => {
      const session = await Session.open(this.seat, minority, job);
      const steps: ProgressEvent[] = [];
      const report: Report = (event) => {
        if ((event.type === 'step' || event.type === 'notice') && steps.length < MOST_REMEMBERED)
          steps.push(event);
        job.report(event);
        this.emit('progress', event);
      };
      this.#current = { session, steps };
      try {
        job.signal.throwIfAborted();
        return await work(session, { report, signal: AbortSignal.any([job.signal, session.aborted.signal]) });
      } finally {
        session.close();
        this.#current = undefined;
        this.emit('idle');
      }
    });
  }

  /** Ends the work under way, whoever conducts it. Returns whether there was any. */
  async abort(): Promise<boolean> {
    const reason = abortedByUser();
    this.#current?.session.aborted.abort(reason);
    const here = await this.turns.cancel(reason);
    const crew = await Crew.muster(this.seat);
    const answers = await Promise.all(
      [...crew.surveys.keys()].map((host) =>
        crew.ask(host, 'abort', {}, { timeoutMs: BRIEF_MS }).catch(() => undefined),
      ),
    );
    const elsewhere = answers.some((answer) => answer?.aborted);
    const ended = async (): Promise<boolean> => {
      await crew.observe();
      return [...crew.surveys.values()].every(({ held_by }) => held_by === null);
    };
    if (elsewhere) await waitUntil(ended, crew.record.settings.step_timeout * 1000);
    return here || elsewhere;
  }

  /** Leaves a rollout as it is, in the journal. */
  async close(reason: GearError = stopping()): Promise<void> {
    this.#current?.session.close();
    await this.turns.close(reason);
  }
}

function stopping(): GearError {
  return new GearError('cancelled', 'The daemon is stopping.', 'Try again once it is back.');
}
