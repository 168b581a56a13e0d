export type ProgressEvent =
  | { type: 'step'; text: string }
  | { type: 'notice'; text: string }
  /** What a hook or a build tool printed, in pieces that need not end with a line. */
  | { type: 'output'; text: string }
  /** Bytes of an artifact that have arrived. */
  | { type: 'transfer'; done: number; total: number | null };

export type Report = (event: ProgressEvent) => void;

/** Work that someone waits for: where its progress goes, and what cancels it. */
export interface Job {
  report: Report;
  signal: AbortSignal;
}

/** For work that no client waits on. */
export function unattended(report: Report = () => {}): Job {
  return { report, signal: new AbortController().signal };
}

/** Turns events into text in which every step and notice starts a line. */
export function progressText(
  style: (type: 'step' | 'notice', line: string) => string = (_, line) => line,
): (event: ProgressEvent) => string {
  let midLine = false;
  return (event) => {
    if (event.type === 'transfer') return '';
    const { type, text } = event;
    if (type === 'output') {
      if (text) midLine = !text.endsWith('\n');
      return text;
    }
    const line = `${midLine ? '\n' : ''}${style(type, `${type === 'step' ? '-->' : ' ! '} ${text}`)}\n`;
    midLine = false;
    return line;
  };
}

const MOST_UNSENT_BYTES = 4 << 20;

/** A client that stops reading must neither stall a deploy nor fill the agent's memory, so it misses output. */
export function shedOutput(report: Report, unsentBytes: () => number): Report {
  let shedding = false;
  return (event) => {
    if (event.type !== 'output') return report(event);
    const behind = unsentBytes() > MOST_UNSENT_BYTES;
    if (!behind) report(event);
    else if (!shedding)
      report({ type: 'notice', text: 'Some output is left out: it came too fast to send.' });
    shedding = behind;
  };
}

/** Passes on whole lines of text, for a log. `end` passes on what is left of the last. */
export function asLines(take: (line: string) => void): { report: Report; end(): void } {
  const render = progressText();
  const lines = new Lines(64 << 10);
  return {
    report: (event) => lines.add(render(event)).forEach((line) => take(line)),
    end: () => lines.rest().forEach((line) => take(line)),
  };
}

/** Makes whole lines of text that comes in pieces. One that is `longest` and still has no end is taken as it is. */
export class Lines {
  readonly #longest: number;
  #unfinished = '';

  constructor(longest = Infinity) {
    this.#longest = longest;
  }

  get unfinished(): string {
    return this.#unfinished;
  }

  add(piece: string): string[] {
    const lines = (this.#unfinished + piece).split('\n');
    this.#unfinished = lines.pop() ?? '';
    return this.#unfinished.length >= this.#longest ? [...lines, ...this.rest()] : lines;
  }

  rest(): string[] {
    const rest = this.#unfinished ? [this.#unfinished] : [];
    this.#unfinished = '';
    return rest;
  }
}
