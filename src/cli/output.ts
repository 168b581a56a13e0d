import { formatError, type GearError } from '../base/errors.ts';

const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export function paint(
  colour: keyof typeof COLOURS,
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  const coloured = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return coloured ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** Prints a command's outcome: `value` under --json, and otherwise the text for people. */
export function print<Value>(
  json: boolean | undefined,
  value: Value extends CallableFunction ? never : Value,
  text: string,
): void {
  const output = json ? JSON.stringify(value, null, 2) : text;
  if (output) process.stdout.write(`${output}\n`);
}

/** A remark beside the outcome. */
export function say(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function printError(error: GearError, json: boolean): void {
  process.stderr.write(formatError(error).replace(/^error/, paint('red', 'error', process.stderr)));
  if (json) print(true, { error }, '');
}

/** `ifEmpty` takes the place of a table with no rows. */
export function table(header: string[], rows: string[][], ifEmpty?: string): string {
  if (rows.length === 0 && ifEmpty) return ifEmpty;
  const widths = header.map((_, column) =>
    Math.max(...[header, ...rows].map((row) => row[column]?.length ?? 0)),
  );
  const line = (row: string[]): string =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd();
  return [paint('bold', line(header)), ...rows.map(line)].join('\n');
}

/** Others' text, which must not move the cursor or pass for another line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?');
}

/** The first digits of an id or a commit. */
export function short(id: string | null): string {
  return id?.slice(0, 8) ?? '-';
}

export function shortTime(iso: string | null | undefined): string {
  return iso ? `${iso.slice(0, 19).replace('T', ' ')}Z` : '-';
}
