export type ProgressEvent =
  | { type: 'step'; text: string }
  | { type: 'notice'; text: string }
  /** What a hook or a build tool printed, in pieces that need not end with a line. */
  | { type: 'output'; text: string };

export type Report = (event: ProgressEvent) => void;

/** Turns events into text in which every step and notice starts a line. */
export function progressText(
  style: (type: 'step' | 'notice', line: string) => string = (_, line) => line,
): (event: ProgressEvent) => string {
  let midLine = false;
  return ({ type, text }) => {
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
