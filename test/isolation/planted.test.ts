import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DirectoryWatch } from '../../src/agent/inbox-watch.ts';
import * as guarded from '../../src/base/guarded-fs.ts';
import { beginTenancy, endTenancy } from '../../src/base/tenancy.ts';
import { exportCommit } from '../../src/build/export.ts';
import { Repository } from '../../src/build/repository.ts';
import { Submodules } from '../../src/build/submodules.ts';
import { localPackages } from '../../src/cartridges/node/install-inputs.ts';
import { needs } from '../support/agent.ts';
import { directoryWith } from '../support/temp.ts';

vi.mock('../../src/base/guarded-fs.ts', { spy: true });

function gearWith(files) {
  const tenancy = {
    home: directoryWith(files),
    user: { name: 'app', uid: process.getuid() },
    limits: () => ({}),
  };
  beginTenancy(tenancy);
  onTestFinished(() => endTenancy(tenancy.home));
  return { at: (name) => join(tenancy.home, name) };
}

/** A repository in which any tree can be made, since a push may bring any. */
async function handMade() {
  const root = directoryWith();
  const repository = new Repository(join(root, 'app.git'));
  await repository.create();
  const object = (type, input) =>
    execFileSync('git', ['hash-object', '-w', '--literally', '-t', type, '--stdin'], {
      cwd: repository.path,
      input,
      encoding: 'utf8',
    }).trim();
  const commitOf = (...entries) => {
    const parts = entries.flatMap(([entry, id]) => [Buffer.from(`${entry}\0`), Buffer.from(id, 'hex')]);
    const who = 'a <a@example.com> 1 +0000';
    return object(
      'commit',
      `tree ${object('tree', Buffer.concat(parts))}\nauthor ${who}\ncommitter ${who}\n\n`,
    );
  };
  return {
    repository,
    object,
    commitOf,
    submodules: new Submodules(join(root, 'cache'), { cwd: root, env: {} }),
  };
}

test('a commit that has one path twice writes nothing outside its build', async () => {
  const { repository, object, commitOf, submodules } = await handMade();
  const [outside, repo] = [directoryWith(), directoryWith()];
  const commit = commitOf(
    ['160000 lib', commitOf(['120000 link', object('blob', outside)])],
    ['160000 lib', commitOf(['100644 link/sentinel', object('blob', '')])],
  );
  const error = await exportCommit(
    { repository, commit },
    repo,
    submodules,
    new AbortController().signal,
  ).catch((thrown) => thrown);
  expect(fs.readdirSync(outside)).toEqual([]);
  expect(error).toMatchObject({ code: 'build_failed', message: expect.stringContaining('"lib"') });
});

test('.gitmodules cannot have the agent read a file of the host', async () => {
  const { repository, object, commitOf, submodules } = await handMade();
  const outside = directoryWith({ config: '[submodule "lib"]\nurl = /sentinel\n' });
  const text = `[submodule "lib"]\npath = lib\nurl = /own\n[include]\npath = ${outside}/config\n`;
  const commit = commitOf(['100644 .gitmodules', object('blob', text)]);
  expect((await submodules.find({ repository, commit }, 'lib', commit)).url).toBe('/own');
});

test("no link of a running app's leads the agent into a build, which git may be filling", () => {
  const { at } = gearWith({ 'app-root/data/file': '', 'staging/next/repo/file': 'staged' });
  fs.symlinkSync('../../staging/next/repo', at('app-root/data/shared'));
  expect(() => guarded.symlinkSync('/', at('app-root/data/shared/link'))).toThrow('leads out');
  fs.symlinkSync('file', at('staging/next/repo/alias'));
  expect(guarded.readFileSync(at('staging/next/repo/alias'), 'utf8')).toBe('staged');
});

test("an app's workspaces do not send the agent through directories outside it", () => {
  const outside = directoryWith({ 'other/package.json': '{}' });
  const workspaces = ['packages/*', `${outside}/**`, '../../../**', '!../../*'];
  const { at } = gearWith({
    'staging/next/repo/package.json': JSON.stringify({ workspaces }),
    'staging/next/repo/packages/a/package.json': '{}',
  });
  const repo = at('staging/next/repo');
  guarded.readdirSync.mockClear();
  expect(localPackages(repo).map(({ directory }) => directory)).toEqual([repo, join(repo, 'packages/a')]);
  const listed = guarded.readdirSync.mock.calls.map(([path]) => path);
  expect(listed).not.toEqual([]);
  expect(listed.filter((path) => !path.startsWith(repo))).toEqual([]);
});

test.runIf(needs('python3', ['python3', '--version']))(
  'an app that holds a lease on a file does not make the agent wait',
  async () => {
    const { at } = gearWith({ 'tmp/file': '' });
    const lease = `import fcntl, os, signal, sys
signal.signal(signal.SIGIO, signal.SIG_IGN)
fcntl.fcntl(os.open(sys.argv[1], os.O_RDONLY), fcntl.F_SETLEASE, fcntl.F_WRLCK)
print(flush=True)
sys.stdin.read()`;
    const holder = spawn('python3', ['-c', lease, at('tmp/file')]);
    onTestFinished(async () => {
      holder.stdin.end();
      await once(holder, 'exit');
    });
    await once(holder.stdout, 'data');
    expect(() => guarded.readFileSync(at('tmp/file'))).toThrow('is held');
    expect(() => guarded.writeFileSync(at('tmp/file'), '')).toThrow('is held');
  },
);

test('inboxes that the agent has to make anew are closed to apps', async () => {
  gearWith({});
  const inboxes = join(directoryWith(), 'inbox');
  const watch = new DirectoryWatch(join(inboxes, 'shop'), async () => undefined);
  watch.open();
  await watch.close();
  expect(fs.statSync(inboxes).mode & 0o777).toBe(0o700);
});
