import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { directoryEntry } from '../../src/content/manifest.ts';
import { manifestText, readManifest } from '../../src/content/manifest-file.ts';
import { directoryWith } from '../support/temp.ts';

const name = fc.string({ unit: fc.constantFrom(...Array.from('[]{}"\\,:aé😀\n')), maxLength: 5 });
const { directory } = fc.letrec((tie) => ({
  directory: fc
    .tuple(name, fc.array(tie('entry'), { maxLength: 3 }))
    .map(([own, entries]) => directoryEntry(own, entries)),
  entry: fc.oneof(
    { maxDepth: 4 },
    fc.tuple(name, name).map(([own, target]) => ({ type: 'link', name: own, target })),
    tie('directory'),
  ),
}));

test('a manifest that is read lazily has the same entries, and is written back the same, whatever the names', () => {
  const path = join(directoryWith(), 'manifest');
  const textOf = (tree) => [...manifestText(tree)].join('');
  fc.assert(
    fc.property(directory, (tree) => {
      writeFileSync(path, textOf(tree));
      const lazy = readManifest(path, 'lazily');
      expect(textOf(directoryEntry('above', [lazy]))).toBe(textOf(directoryEntry('above', [tree])));
      expect(JSON.stringify(lazy)).toBe(JSON.stringify(tree));
    }),
  );
});
