import { existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { BuildCaches, trimBuildCaches } from '../../src/build/build-caches.ts';
import { gearPaths } from '../../src/gear/paths.ts';
import { directoryWith } from '../support/temp.ts';

function gearWith(...directories) {
  const paths = gearPaths(directoryWith(), 'app');
  const at = (path) => join(paths.staging.repo, path);
  const write = (path) => {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), path);
  };
  const listing = () => readdirSync(paths.staging.repo, { recursive: true, encoding: 'utf8' }).sort();
  /** Returns what the build found, and what was left to be sealed. */
  const build = async (work = () => {}, committed = []) => {
    mkdirSync(paths.staging.repo, { recursive: true });
    for (const path of committed) write(path);
    const caches = new BuildCaches(paths, directories.map(at), false);
    caches.lend();
    const found = listing();
    work();
    caches.takeBack();
    const sealed = listing();
    rmSync(paths.stagingArea, { recursive: true });
    await caches.keep();
    return { found, sealed };
  };
  return { paths, at, write, build };
}

test('a cache is moved from one build to the next, and leaves no trace in what is sealed', async () => {
  const { at, write, build } = gearWith('.next/cache/', '.next/cache/swc');
  const inodes = [];
  const note = () => inodes.push(statSync(at('.next/cache/swc/a')).ino);
  await build(() => {
    write('.next/cache/swc/a');
    note();
  });
  expect(await build(note)).toHaveProperty('sealed', []);
  expect(inodes[1]).toBe(inodes[0]);
});

test('committed files in a cache directory are deployed, and win over cached ones', async () => {
  const { write, build } = gearWith('cache');
  await build(() => ['cache/a', 'cache/b'].map(write));
  expect(await build(undefined, ['cache/a'])).toEqual({
    found: ['cache', 'cache/a', 'cache/b'],
    sealed: ['cache', 'cache/a'],
  });
});

test('a browser that the build downloads into a cache directory is deployed', async () => {
  const { write, build } = gearWith('.cache');
  const { sealed } = await build(() => ['.cache/puppeteer', '.cache/babel'].map(write));
  expect(sealed).toEqual(['.cache', '.cache/puppeteer']);
});

test('nothing is taken from where a link on the path of a cache leads', async () => {
  const data = directoryWith({ 'cache/mine': '' });
  const { at, build } = gearWith('tmp/cache');
  await build(() => symlinkSync(data, at('tmp')));
  expect(existsSync(join(data, 'cache/mine'))).toBe(true);
});

test('caches are given up when they take more than the room for them', async () => {
  const { paths, write, build } = gearWith('cache');
  await build(() => write('cache/a'));
  expect(await trimBuildCaches(paths, 1 << 20)).toBe(false);
  expect(await trimBuildCaches(paths, 1)).toBe(true);
  expect(await build()).toHaveProperty('found', []);
});
