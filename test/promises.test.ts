import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const ALL_SLOW = /^\/\/ @module-\w+ slow$/m;

const rows = readFileSync('docs/promises.md', 'utf8')
  .split('\n## ')
  .filter((section) => section.includes('| Promise |'))
  .flatMap((section) => section.split('\n').filter((line) => /^\| (?!Promise)/.test(line)));

test('each promise in docs/promises.md names a test that exists, and says whether it is slow', () => {
  const wrong = rows.filter((row) => {
    const [, file, slow, name] = /\| `([\w/-]+)`( \(slow\))? \| (.+) \|$/.exec(row) ?? [];
    return !file || tierOf(file, name) !== (slow ? 'slow' : 'quick');
  });
  expect(rows.length).toBeGreaterThan(0);
  expect(wrong).toEqual([]);
});

test('every file in test/slow has the tag, without which neither tier would run it', () => {
  const files = readdirSync('test/slow').filter((name) => name.endsWith('.test.ts'));
  expect(files.filter((name) => !ALL_SLOW.test(readFileSync(`test/slow/${name}`, 'utf8')))).toEqual([]);
});

/** Undefined if the file has no such test. */
function tierOf(file, name) {
  const source = readFileSync(`test/${file}.test.ts`, 'utf8');
  const found = new RegExp(`\\(\\s*(['"])${escape(name)}\\1,(\\s*\\{\\s*tags: 'slow')?`).exec(source);
  if (!found) return undefined;
  return found[2] || ALL_SLOW.test(source) ? 'slow' : 'quick';
}

function escape(text) {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
