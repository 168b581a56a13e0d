import { messageOf } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import type { Job, ProgressEvent, Report } from '../../base/progress.ts';
import { Queue } from '../../base/queue.ts';
import { sinceBoot } from '../../base/time.ts';
import { Transcript } from '../transcript.ts';
import { plainText } from './plain-text.ts';
import type { BuildLog, BuildView } from './views.ts';

const LIMITS = { first: 100, lines: 2000, bytes: 128 << 10 };
const SAVE_AFTER_MS = 1000;
const LONGEST_FACT = 300;

export type BuildFacts = Pick<BuildView, 'action' | 'who' | 'ref' | 'deployment'>;

export interface Failure {
  code: string;
  message?: string;
  hint?: string;
}

/** The log of one job. It is kept in memory, and saved behind the job's back. */
export class Build {
  readonly #transcript = new Transcript(LIMITS);
  readonly #began = sinceBoot();
  readonly #write: (log: BuildLog) => Promise<void>;
  readonly #writes = new Queue();
  #view: BuildView;
  #following: Report | undefined;
  #timer: NodeJS.Timeout | undefined;
  #complained = false;

  constructor(id: string, facts: BuildFacts, write: (log: BuildLog) => Promise<void>) {
    const at = new Date().toISOString();
    this.#view = { id, at, ...shown(facts), outcome: 'running', seconds: null, error: null };
    this.#write = write;
  }

  get view(): BuildView {
    return this.#view;
  }

  get log(): BuildLog {
    return { ...this.#view, lines: this.#transcript.lines.map(asLastDrawn) };
  }

  get ended(): boolean {
    return this.#view.outcome !== 'running';
  }

  /** Following a job twice does no harm. */
  follow(job: Job): Job {
    if (job.report === this.#following) return job;
    this.#following = (event) => {
      this.#add(event);
      job.report(event);
    };
    return { ...job, report: this.#following };
  }

  note(facts: BuildFacts): void {
    this.#view = { ...this.#view, ...shown(facts) };
  }

  end(failure: Failure | undefined): void {
    this.#transcript.end();
    const message = failure && withBareUrls(failure.message ?? failure.code);
    if (failure) {
      const text = [`error (${failure.code}): ${message}`, failure.hint].filter(Boolean).join('\n');
      this.#transcript.report({ type: 'output', text: `${text}\n` });
    }
    this.#view = {
      ...this.#view,
      outcome: failure ? 'failed' : 'ok',
      seconds: Math.round(sinceBoot() - this.#began) / 1000,
      error: message === undefined ? null : plainText(message.split('\n', 1)[0] ?? '', LONGEST_FACT),
    };
    void this.save();
  }

  /** It never throws. */
  save(): Promise<void> {
    return this.#writes
      .run(() => {
        clearTimeout(this.#timer);
        this.#timer = undefined;
        return this.#write(this.log);
      })
      .catch((error: unknown) => {
        if (!this.#complained) log(`A build log cannot be written just now: ${messageOf(error)}`);
        this.#complained = true;
      });
  }

  #add(event: ProgressEvent): void {
    if (this.ended || event.type === 'transfer') return;
    this.#transcript.report(event);
    this.#timer ??= setTimeout(() => void this.save(), SAVE_AFTER_MS).unref();
  }
}

function shown({ action, who, ref, deployment }: BuildFacts): BuildFacts {
  return { action, who: plainText(who, LONGEST_FACT), ref: ref && plainText(ref, LONGEST_FACT), deployment };
}

/** An error may quote a URL that was given in the wrong place, and those who may only read see its first line. */
function withBareUrls(message: string): string {
  return message.replace(/:\/\/[^\s"]*/g, (url) => url.replace(/^:\/\/.*@/, '://').replace(/[?#].*/, ''));
}

/** A progress bar draws its line again after each carriage return. */
function asLastDrawn(line: string): string {
  return plainText(line.split('\r').findLast(Boolean) ?? '', Infinity);
}
