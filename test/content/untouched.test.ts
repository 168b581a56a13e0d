import { execSync } from 'node:child_process';
import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileSystemNow } from '../../src/content/disk.ts';
import { walk } from '../../src/content/manifest.ts';
import { scan } from '../../src/content/scan.ts';
import { stampOf } from '../../src/content/stamp.ts';
import { dependencyInodes, untouchedDependencies } from '../../src/content/untouched.ts';
import { directoryWith } from '../support/temp.ts';

const FILES = {
  'node_modules/a/lib/index.js': 'a',
  'node_modules/a/doc/index.md': 'a',
  'node_modules/b/lib/index.js': 'b',
  'other/a/lib/index.js': 'c',
};

/** Lays out stamped files, and runs a build's script among them. */
async function builtWith(script) {
  const root = directoryWith(FILES);
  const tree = await scan(root);
  for (const [path, entry] of walk(tree, root))
    if (entry.type === 'file') utimesSync(path, stampOf(entry), stampOf(entry));
  const clock = join(directoryWith(), 'clock');
  const laidOut = fileSystemNow(clock);
  // find is given times to the millisecond.
  await expect.poll(() => fileSystemNow(clock), { interval: 2 }).toBeGreaterThan(laidOut + 2);
  const known = { tree, writtenBy: fileSystemNow(clock), inodes: dependencyInodes(root, tree) };
  execSync(script, { cwd: root });
  return { root, known };
}

test('only the directories that a build has written in need a scan', async () => {
  const { root, known } = await builtWith('mkdir node_modules/new; echo >> node_modules/a/lib/index.js');
  expect(await untouchedDependencies(root, known)).toEqual(['node_modules/a/doc', 'node_modules/b']);
});

test.each([
  'f=node_modules/a/lib/index.js; cp -p $f saved; printf x > $f; touch -r saved $f',
  'chmod +x node_modules/a/lib/index.js',
  'rm node_modules/a/doc/index.md',
  'cd node_modules; mv a aside; mv b a; mv aside b',
  'mv node_modules aside; mv other node_modules',
])('a scan that skips untouched dependencies sees the effect of: %s', async (script) => {
  const { root, known } = await builtWith(script);
  expect(await scan(root, known)).toEqual(await scan(root));
});
