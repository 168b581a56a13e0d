export function short(id: string): string {
  return id.slice(0, 8);
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

const FIGURE = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export function figure(value: number): string {
  return FIGURE.format(value);
}

/** A share that is not nothing never reads as 0%. */
export function percent(part: number, whole: number): string {
  const value = whole > 0 ? (100 * part) / whole : 0;
  return value > 0 && value < 0.01 ? '<0.01%' : `${Number(value.toFixed(value < 10 ? 2 : 1))}%`;
}

export function milliseconds(value: number | null): string {
  if (value === null) return '–';
  return value < 1000 ? `${Number(value.toFixed(value < 10 ? 1 : 0))} ms` : `${figure(value / 1000)} s`;
}

export function duration(seconds: number): string {
  if (seconds < 59.5) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  const whole = Math.round(seconds);
  const [large, small, units] =
    whole < 3600 ? [whole / 60, whole % 60, ['min', 's']] : [whole / 3600, (whole % 3600) / 60, ['h', 'min']];
  return `${Math.floor(large)} ${units[0]}${small >= 1 ? ` ${Math.floor(small)} ${units[1]}` : ''}`;
}

export function ago(at: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(at)) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return `${Math.floor(minutes / 1440)} days ago`;
}

const MINUTES = new Intl.DateTimeFormat(undefined, { timeStyle: 'short', hourCycle: 'h23' });
const SECONDS = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

export function clock(time: number, withSeconds = false): string {
  return (withSeconds ? SECONDS : MINUTES).format(time);
}

// Strings such as titles and links, control sequences such as colours, and the short escapes.
const ESCAPES =
  // oxlint-disable-next-line no-control-regex
  /\x1b[\]PX^_][^\x07\x1b]*(?:\x07|\x1b\\)?|(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]?|\x1b[ -/]*[0-~]?/g;
// With those that reverse the order of the text around them.
// oxlint-disable-next-line no-control-regex
const CONTROLS = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

/** Text without what only a terminal could act on. Nothing that was printed is hidden, not even by a return. */
export function plain(text: string): string {
  return text
    .replace(ESCAPES, '')
    .replace(/\r+(?=[^\r\n])/g, ' ')
    .replace(CONTROLS, '');
}
