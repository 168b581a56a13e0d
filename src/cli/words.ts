import { GearError } from '../base/errors.ts';

const PIECE = /\s+|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)/sy;

/** Splits a line at spaces, with a shell's quotes. Nothing is expanded, and no character means anything else. */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  let inWord = false;
  for (PIECE.lastIndex = 0; PIECE.lastIndex < line.length; ) {
    const match = PIECE.exec(line);
    if (!match) throw new GearError('usage', 'The command has a quote that is not closed.', 'Close it.');
    const [, single, double, escaped, plain] = match;
    const text = single ?? double?.replace(/\\(["\\$`])/g, '$1') ?? escaped ?? plain;
    if (text !== undefined) words.push((inWord ? words.pop() : '') + text);
    inWord = text !== undefined;
  }
  return words;
}
