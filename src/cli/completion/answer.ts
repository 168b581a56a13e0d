import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { printable } from '../output.ts';
import { splitWords } from '../words.ts';
import { candidatesFor } from './candidates.ts';
import type { Candidates } from './values.ts';

/**
 * Reads a command line up to the cursor. The answer's first line is `files`, `directories` or `words`, and after the
 * last of these, each line has a word, a tab and a description. It never fails: a shell has nowhere to show that.
 */
export async function answerShell(programFor: (word?: string) => Promise<Command>): Promise<void> {
  const [, ...words] = wordsOf(await text(process.stdin));
  const current = words.pop() ?? '';
  // `install` needs the daemons' definitions beside its own.
  const program = await programFor(words[0] === 'install' ? undefined : words[0]);
  const found = await candidatesFor(program, words, current).catch((): Candidates => []);
  const lines =
    typeof found === 'string'
      ? [found]
      : [
          'words',
          ...found
            // Bash inserts a word as it is, so one that would need quotes is left out.
            .filter(({ word }) => word.startsWith(current) && /^[\w=.-]+$/.test(word))
            .map(({ word, about = '' }) => `${word}\t${printable(about)}`),
        ];
  // A call to a daemon that does not answer may still be open.
  process.stdout.write(`${lines.join('\n')}\n`, () => process.exit(0));
}

/** From the program's name to the word at the cursor, which may be empty or have an open quote. */
function wordsOf(line: string): string[] {
  for (const ending of ["''", "'", '"']) {
    try {
      const words = splitWords(line + ending);
      return words.slice(words.findIndex((word) => !/^\w+=/.test(word)));
    } catch {
      // Another ending closes it.
    }
  }
  return [];
}
