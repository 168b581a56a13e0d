import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import * as guarded from '../../src/base/guarded-fs.ts';
import { beginTenancy, endTenancy } from '../../src/base/tenancy.ts';
import { parentFor } from '../../src/supervise/cgroups.ts';

test('code that works where an app can write has no file call but the guarded ones', () => {
  const folders = ['activate', 'build', 'cartridges', 'content', 'distribute', 'gear', 'hooks', 'prepare'];
  const unguarded = fs
    .readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts') && folders.includes(file.split('/')[0]))
    .filter((file) =>
      /^import (?!type)[^;]*'node:fs(\/promises)?'/m.test(fs.readFileSync(join('src', file), 'utf8')),
    );
  // Each of these touches only what is the agent's, reads no contents, or runs as the app.
  expect(unguarded.sort()).toEqual([
    'activate/traffic.ts',
    'build/repository.ts',
    'cartridges/container/podman.ts',
    'cartridges/php-config.ts',
    'cartridges/php/server/apache.ts',
    'cartridges/php/server/fpm.ts',
    'cartridges/runtime-version.ts',
    'cartridges/static/files.ts',
    'cartridges/static/representations.ts',
    'cartridges/toolchain/headers.ts',
    'cartridges/toolchain/npm-source.ts',
    'cartridges/toolchain/official-source.ts',
    'cartridges/toolchain/provide.ts',
    'cartridges/toolchain/store.ts',
    'cartridges/toolchain/unpack.ts',
    'content/disk.ts',
    'distribute/fetch-files.ts',
    'distribute/repository-copy.ts',
    'gear/gear.ts',
    'prepare/seal.ts',
  ]);
});

test('a directory that is swapped for a link at any moment leads no call outside', async () => {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'gear-')));
  const [home, outside, tmp] = ['gear', 'outside', 'gear/tmp'].map((name) => join(root, name));
  for (const directory of [outside, join(tmp, 'real')]) {
    fs.mkdirSync(directory, { recursive: true });
    fs.writeFileSync(join(directory, 'file'), directory, { mode: 0o600 });
  }
  fs.symlinkSync(outside, join(tmp, 'link'));
  const swap = `for (;;) for (const name of ['real', 'link']) { fs.renameSync(name, 'x'); fs.renameSync('x', name) }`;
  const swapper = spawn(process.execPath, ['-e', swap], { cwd: tmp });
  beginTenancy({ home, user: { name: 'app', uid: process.getuid() }, limits: () => ({}) });
  onTestFinished(async () => {
    endTenancy(home);
    swapper.kill();
    await once(swapper, 'exit');
    fs.rmSync(root, { recursive: true });
  });

  const seen = { read: 0, refused: 0 };
  const contents = new Set();
  const file = join(tmp, 'x/file');
  while (seen.read < 20 || seen.refused < 20) {
    for (const call of [
      () => contents.add(guarded.readFileSync(file, 'utf8')) && seen.read++,
      () => guarded.chmodSync(file, 0o644),
      () => guarded.writeFileSync(join(tmp, 'x/new'), ''),
    ]) {
      try {
        call();
      } catch (error) {
        if (guarded.isRefusal(error)) seen.refused++;
      }
    }
    await new Promise(setImmediate);
  }
  expect([...contents]).toEqual([join(tmp, 'real')]);
  expect([fs.readdirSync(outside), fs.statSync(join(outside, 'file')).mode & 0o777]).toEqual([
    ['file'],
    0o600,
  ]);
});

test("cgroups are made only below the agent's or the one it was given, and never where they would keep its unit from restarting", () => {
  const v2 = '29 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n';
  const v1 = '35 29 0:30 /box /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n';
  const unit = '/system.slice/gearshift.service';
  const apps = '/system.slice/gearshift-apps.service';
  expect(parentFor('memory', `0::${unit}\n`, v2, apps)).toEqual({
    path: `/sys/fs/cgroup${apps}`,
    version: 2,
  });
  expect(parentFor('pids', `0::${unit}\n`, v2)).toEqual({
    why: expect.stringContaining('--cgroup'),
    fix: expect.stringContaining('gear install'),
  });
  expect(parentFor('memory', '4:memory:/box/a\n0::/\n', v2 + v1, apps)).toEqual({
    path: '/sys/fs/cgroup/memory/a',
    version: 1,
  });
  expect(parentFor('pids', '4:memory:/box/a\n', v1)).toMatchObject({ why: 'this host has no pids cgroup' });
});
