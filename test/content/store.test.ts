import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scan } from '../../src/content/scan.ts';
import { FileStore } from '../../src/content/store.ts';

test('a hook can patch every dependency of its own copy, also one that was edited by hand while it was shared', async () => {
  const home = mkdtempSync(join(tmpdir(), 'gear-store-'));
  onTestFinished(() => rmSync(home, { recursive: true }));
  const root = join(home, 'deployment');
  const [plain, edited] = [join(root, 'plain.js'), join(root, 'edited.js')];
  mkdirSync(root);
  writeFileSync(plain, 'plain');
  writeFileSync(edited, 'as installed');
  const [tree, store] = [await scan(root), new FileStore(join(home, 'store'))];
  await store.share(tree, root, true);
  chmodSync(edited, 0o644);
  writeFileSync(edited, 'by hand');
  chmodSync(edited, 0o444);

  await store.unshare(tree, root);

  for (const path of [plain, edited]) {
    const { mode, nlink } = statSync(path);
    expect({ path, mode: mode & 0o777, nlink }).toEqual({ path, mode: 0o644, nlink: 1 });
  }
  expect(readFileSync(edited, 'utf8')).toBe('by hand');
});
