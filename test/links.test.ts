import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const PAGES = [
  'README.md',
  ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

test('every relative link in the README and the docs leads to a file, and to a heading if it names one', () => {
  const links = PAGES.flatMap((page) => linksIn(page).map((target) => ({ page, target })));
  const broken = links.filter(({ page, target }) => {
    const [file, anchor] = target.split('#');
    const path = file ? join(dirname(page), file) : page;
    return !existsSync(path) || (anchor !== undefined && !anchorsIn(path).includes(anchor));
  });
  expect(links.length).toBeGreaterThan(0);
  expect(broken).toEqual([]);
});

function linksIn(page) {
  const text = withoutBlocks(page).replace(/`[^`\n]*`/g, '');
  return [...text.matchAll(/\]\(([^)\s]+)/g)]
    .map(([, target]) => target)
    .filter((target) => !/^\w+:/.test(target));
}

/** As GitHub makes them, with a number after a heading that has come before. */
function anchorsIn(page) {
  const slugs = [...withoutBlocks(page).matchAll(/^#+ +(.*)/gm)].map(([, heading]) =>
    heading
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((each) => each === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}

function withoutBlocks(page) {
  return readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '');
}
