import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const rows = readFileSync('docs/promises.md', 'utf8')
  .split('\n## ')
  .filter((section) => section.includes('| Promise |'))
  .flatMap((section) => section.split('\n').filter((line) => /^\| (?!Promise)/.test(line)));

test('each promise in docs/promises.md names a test that exists', () => {
  const missing = rows.filter((row) => {
    const [, file, name] = /\| `([\w/-]+)` \| (.+) \|$/.exec(row) ?? [];
    const source = file ? readFileSync(`test/${file}.test.ts`, 'utf8') : '';
    return ![`'${name}'`, `"${name}"`].some((quoted) => new RegExp(`\\(\\s*${escape(quoted)},`).test(source));
  });
  expect(rows.length).toBeGreaterThan(0);
  expect(missing).toEqual([]);
});

function escape(text) {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
