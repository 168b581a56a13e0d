import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

test('the linter holds imports to the list of folders in docs/architecture.md', () => {
  const layers = [...readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| `([a-z]+)\/` \|/gm)].map(
    ([, name]) => name,
  );
  expect(layers.toSorted()).toEqual(readdirSync('src').sort());
  const { overrides } = JSON.parse(readFileSync('.oxlintrc.json', 'utf8'));
  expect(overrides.filter(({ rules }) => 'no-restricted-imports' in rules)).toEqual(
    layers.slice(1).map((layer, index) => {
      const regex = `\\.\\./(${layers.slice(0, index + 1).join('|')})/`;
      return {
        files: [`src/${layer}/**`],
        rules: { 'no-restricted-imports': ['error', { patterns: [{ regex }] }] },
      };
    }),
  );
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
