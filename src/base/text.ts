import { isUtf8 } from 'node:buffer';
import { closest, distance } from 'fastest-levenshtein';
import { GearError } from './errors.ts';

/** Decodes a file as editors save it: UTF-8 or UTF-16, with or without a BOM, with any line ends. */
export function decodeText(bytes: Buffer, name: string): string {
  const utf8 = toUtf8(bytes);
  if (!isUtf8(utf8) || utf8.includes(0)) {
    const lines = utf8.toString('latin1').split('\n');
    const line = lines.findIndex((text) => text.includes('\0') || !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    throw new GearError(
      'invalid_config',
      `${name}:${line}: this is not UTF-8 text.`,
      'Save the file as UTF-8.',
    );
  }
  return utf8.toString().replace(/\r+\n|\r/g, '\n');
}

/** Converts UTF-16 and drops a BOM. Bytes in any other encoding are left as they are. */
export function toUtf8(bytes: Buffer): Buffer {
  const [first, second, third, fourth] = bytes;
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0 && fourth === 0);
  const big = (first === 0xfe && second === 0xff) || (first === 0 && third === 0 && second !== 0);
  let utf8 =
    little || big ? Buffer.from(new TextDecoder(little ? 'utf-16le' : 'utf-16be').decode(bytes)) : bytes;
  while (utf8[0] === 0xef && utf8[1] === 0xbb && utf8[2] === 0xbf) utf8 = utf8.subarray(3);
  return utf8;
}

/** "Did you mean x? " for a likely typo, and "" for a word that resembles none of `known`. */
export function didYouMean(word: string, known: readonly string[]): string {
  if (known.length === 0) return '';
  const typed = word.toLowerCase();
  const best = closest(typed, known);
  return distance(typed, best) <= Math.max(2, best.length / 3) ? `Did you mean ${best}? ` : '';
}

/** Quotes users' text for a message, with control characters escaped. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}

/** "1 gear", "2 gears". */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
