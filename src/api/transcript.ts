import { asLines, type Report } from '../base/progress.ts';

const MOST_LINES = 200;
const LONGEST_LINE = 1000;
const MOST_BYTES = 24 << 10;

/** The end of the output of work that no one watches. */
export class Transcript {
  readonly #lines: string[] = [];
  readonly #source = asLines((line) => this.#add(line));
  readonly report: Report = this.#source.report;
  #bytes = 0;

  get lines(): string[] {
    return [...this.#lines];
  }

  end(): string[] {
    this.#source.end();
    return this.lines;
  }

  #add(whole: string): void {
    const line = whole.length > LONGEST_LINE ? `${whole.slice(0, LONGEST_LINE)}…` : whole;
    this.#lines.push(line);
    this.#bytes += Buffer.byteLength(line);
    while (this.#lines.length > MOST_LINES || this.#bytes > MOST_BYTES)
      this.#bytes -= Buffer.byteLength(this.#lines.shift() ?? '');
  }
}
