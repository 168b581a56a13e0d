import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

test('imports run down the list of folders in docs/architecture.md', () => {
  const layers = [...readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| `([a-z]+)\/` \|/gm)].map(
    ([, name]) => name,
  );
  expect(layers.toSorted()).toEqual(readdirSync('src').sort());
  const rank = (file) => layers.indexOf(file.split('/')[0]);
  const upward = readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.tsx?$/.test(file))
    .flatMap((file) =>
      [...readFileSync(join('src', file), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)]
        .filter(([, path]) => rank(join(dirname(file), path)) < rank(file))
        .map(([, path]) => `${file} imports ${path}`),
    );
  expect(upward).toEqual([]);
});

test('the dashboard takes only types from the other folders, and never writes HTML', () => {
  const offences = readdirSync('src/dashboard')
    .filter((file) => /\.tsx?$/.test(file))
    .flatMap((file) =>
      [
        ...readFileSync(join('src/dashboard', file), 'utf8').matchAll(
          /^import (?!type )[^;]*'(\.\.\/|node:)[^;]*|(inner|outer|Adjacent)HTML/gim,
        ),
      ].map(([text]) => `${file}: ${text}`),
    );
  expect(offences).toEqual([]);
});
