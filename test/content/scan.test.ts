import { chmodSync, mkdirSync, renameSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { contentId } from '../../src/content/manifest.ts';
import { scan } from '../../src/content/scan.ts';
import { directoryWith } from '../support/temp.ts';

const FILES = { 'repo/a.txt': 'a', 'repo/lib/é.js': 'b' };
const idAfter = async (change) => {
  const root = directoryWith(FILES);
  change((path) => join(root, path));
  return contentId(await scan(root));
};

test('the id is the one that docs/architecture.md defines, so it never changes between releases', async () => {
  const script = `
    sum() { sha256sum | cut -c1-64; }
    lib=$(printf 'f\\0é.js\\0%s\\0' "$(printf b | sum)" | sum)
    repo=$(printf 'f\\0a.txt\\0%s\\0d\\0lib\\0%s\\0' "$(printf a | sum)" "$lib" | sum)
    printf 'd\\0repo\\0%s\\0' "$repo" | sha1sum | cut -c1-40`;
  expect(await idAfter(() => {})).toBe((await execa('sh', ['-c', script])).stdout);
});

test('times, other mode bits and empty directories do not count', async () => {
  const changed = await idAfter((at) => {
    utimesSync(at('repo/a.txt'), 1, 1);
    chmodSync(at('repo/a.txt'), 0o400);
    mkdirSync(at('dependencies/empty'), { recursive: true });
  });
  expect(changed).toBe(await idAfter(() => {}));
});

test('contents, names, executable bits and link targets do', async () => {
  const changes = [
    () => {},
    (at) => writeFileSync(at('repo/a.txt'), 'A'),
    (at) => writeFileSync(at('repo/empty'), ''),
    (at) => renameSync(at('repo/a.txt'), at('repo/lib/a.txt')),
    (at) => chmodSync(at('repo/a.txt'), 0o755),
    (at) => symlinkSync('a.txt', at('repo/link')),
    (at) => symlinkSync('lib', at('repo/link')),
  ];
  expect(new Set(await Promise.all(changes.map(idAfter))).size).toBe(changes.length);
});

test('a named pipe is refused by path, and not read', async () => {
  const root = directoryWith(FILES);
  await execa('mkfifo', [join(root, 'repo/pipe')]);
  await expect(scan(root)).rejects.toThrow('"repo/pipe" is a socket, a pipe or a device');
});
