import { stripVTControlCharacters } from 'node:util';

/** A line of users' text with nothing in it that could move a cursor, or turn the text around. */
export function plainText(line: string, longest: number): string {
  const cut = line.length > longest ? `${line.slice(0, longest)}…` : line;
  return stripVTControlCharacters(cut).replace(/(?!\t)[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, '\uFFFD');
}
