import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Load } from '../../tools/load.ts';
import { Sandbox } from '../../tools/sandbox.ts';
import {
  api,
  appYml,
  expectNoneLost,
  hook,
  isAlive,
  json,
  NODE_APP,
  needs,
  SERVER,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { entriesUnder } from '../support/temp.ts';

const SECRET = 'sentinel-4f1c';
const LEADS_OUT = "leads out of the app's own files";

const sh = (app, script) => app.gear('run', '--', 'sh', '-c', script);
const said = async (app, script) => succeeded(await sh(app, script)).stdout;
const statusOf = (pid) => readFileSync(`/proc/${pid}/status`, 'utf8');
const uidOf = (pid) => Number(/^Uid:\s+(\d+)/m.exec(statusOf(pid))[1]);
const webPid = async (app) => Number(await app.evaluate('return process.pid'));

describe.runIf(canIsolate())('under isolation', () => {
  const etc = usePrivateEtc();
  const { sandbox, create, deploy, binary } = useAgent({ start: (box) => etc.startAgent(box, '--isolate') });
  const stored = () => JSON.parse(readFileSync(join(sandbox.home, 'users.json'), 'utf8'));

  /** A directory that only root may enter, and a check that nothing in it has changed. */
  function vault(name) {
    const path = join(sandbox.root, name);
    mkdirSync(path, { mode: 0o700 });
    writeFileSync(join(path, 'secret'), `${SECRET}: [\r\n`, { mode: 0o600 });
    const look = () =>
      ['.', ...readdirSync(path)].map((file) => {
        const { uid, mode, size, ctimeMs } = statSync(join(path, file));
        return { file, uid, mode, size, ctimeMs };
      });
    const before = look();
    return { path, secret: join(path, 'secret'), expectUntouched: () => expect(look()).toEqual(before) };
  }

  async function withDependency(app, scripts = {}) {
    app.write({
      'package/package.json': '{"name":"greeting","version":"1.0.0"}',
      'package/index.js': 'exports.a=1',
    });
    succeeded(await sandbox.run(['tar', 'czf', 'greeting.tgz', 'package'], { cwd: app.path }));
    return { 'package.json': JSON.stringify({ scripts, dependencies: { greeting: 'file:greeting.tgz' } }) };
  }

  test('all that an app runs has its own user and no privileges, and the user goes with the app', async () => {
    const note = (what) => `echo "${what} $(id -u) $(id -G)" >>"$GEAR_DATA_DIR/ids"`;
    const app = await create({
      ...NODE_APP,
      ...hook(
        'build',
        `${note('build')}; echo building >/dev/stderr; touch made "$HOME/made" "$TMPDIR/made"`,
      ),
      ...hook('deploy', note('deploy')),
      ...appYml(`health_checks:\n  - command: '${note('check')}'`),
      '.gear/cron/monthly/job': `#!/bin/sh\n${note('cron')}`,
      Procfile: `release: ${note('release')}\nweb: ${note('web')}; echo hello >/dev/stderr && exec node server.js`,
    });
    const odd = ' a  "b" \'c\' ${V0} \\n #\nü=';
    succeeded(await app.gear('env', 'set', `ODD=${odd}`, 'EMPTY='));
    succeeded(await app.push());
    succeeded(await app.gear('cron', 'monthly'));
    const name = await said(app, `${note('run')}; id -un`);

    const pid = await webPid(app);
    const uid = uidOf(pid);
    expect(new Set(app.lines('ids'))).toEqual(
      new Set(
        ['build', 'check', 'cron', 'deploy', 'release', 'run', 'web'].map((what) => `${what} ${uid} ${uid}`),
      ),
    );
    expect(Object.values(stored().users)).toEqual([{ name, uid }]);
    expect(statusOf(pid)).toMatch(/^NoNewPrivs:\s+1$/m);
    expect(statusOf(pid).match(/^Cap\w+:\s+0+$/gm)).toHaveLength(5);
    const env = JSON.parse(await app.get('/env'));
    expect(env).toMatchObject({ ODD: odd, EMPTY: '', USER: name });
    expect(env).not.toHaveProperty('V0');

    // One that has left the session and its environment is still known by its user.
    const stray = Number(
      await app.evaluate(
        "return require('child_process').spawn('/bin/sleep', ['600'], {detached: true, env: {}, stdio: 'ignore'}).pid",
      ),
    );
    expect(etc.read('passwd')).toContain(`${name}:`);
    expect(readFileSync('/etc/passwd', 'utf8')).not.toContain(name);
    await api(sandbox, 'DELETE', `/v1/apps/${app.name}`);
    expect(isAlive(stray)).toBe(false);
    expect(etc.read('passwd') + etc.read('group')).not.toContain(name);
    expect(stored()).toMatchObject({ format: 1, users: {}, retired: [uid] });
  });

  test("an app can read nothing of another's or of the agent's, and cannot change its own gear's records", async () => {
    const [app, other] = await Promise.all([create(), deploy()]);
    await app.release(await withDependency(app));
    expect(await app.evaluate("return require('greeting').a")).toBe('1');
    const [pid, otherPid] = [await webPid(app), await webPid(other)];
    expect(uidOf(pid)).not.toBe(uidOf(otherPid));

    // Every path in the home but its own gear, tried by name, since it can list none of them.
    const all = entriesUnder(sandbox.home)
      .map(({ path }) => path)
      .filter((path) => !path.startsWith(app.home) && !path.startsWith(join(sandbox.home, 'ssh')));
    expect(all).toEqual(
      expect.arrayContaining(['tokens.json', 'run/agent.sock'].map((n) => join(sandbox.home, n))),
    );
    const own = ['state.json', 'git', 'run', 'cache/files', 'trash'].map((name) => join(app.home, name));
    const closed = [
      sandbox.home,
      ...all,
      ...own,
      `/proc/${otherPid}/environ`,
      `/proc/${sandbox.agent.pid}/environ`,
    ];
    const allowed = (paths, access) =>
      app.evaluate(`return JSON.stringify(${JSON.stringify(paths)}.filter((path) => {
        try { fs.accessSync(path, fs.constants.${access}); return true } catch { return false } }))`);
    expect(await allowed(closed, 'R_OK')).toBe('[]');

    const records = [
      '.',
      'app-root',
      'app-deployments',
      'cache',
      'app-root/current/.',
      'app-root/current/manifest',
    ];
    const dependency = 'app-root/repo/node_modules/greeting/index.js';
    const fixed = [...records, dependency].map((name) => join(app.home, name));
    expect(await allowed([...closed, ...fixed], 'W_OK')).toBe('[]');
    expect(await app.evaluate("fs.chmodSync('node_modules/greeting/index.js', 0o666)")).toBe('EPERM');
    expect(await app.evaluate(`process.kill(${otherPid}, 0)`)).toBe('EPERM');
  });

  test('dependencies are shared and patched, and rollbacks, archives and restarts of the agent work', {
    tags: 'slow',
  }, async () => {
    const app = await create();
    const file = 'node_modules/greeting/index.js';
    await app.release(await withDependency(app, { build: `echo ';exports.b=2' >>${file}` }));
    const load = app.load(2);
    expect((await app.release(version('v2'))).output).toContain('reusing them');
    await app.release({ ...version('v3'), ...hook('deploy', `echo ';exports.c=3' >>${file}`) });
    expect(await app.evaluate("return JSON.stringify(require('greeting'))")).toBe('{"a":1,"b":2,"c":3}');
    expect(succeeded(await app.gear('rollback')).output).toContain('still running on standby');

    const pid = await webPid(app);
    await sandbox.stopAgent('SIGKILL');
    await expect(etc.startAgent(sandbox)).rejects.toThrow('did not start');
    expect(await app.evaluate('return fs.readdirSync(process.env.GEAR_DATA_DIR).length')).toBe('1');
    await etc.startAgent(sandbox, '--isolate');
    expect([await webPid(app), await said(app, 'id -u')]).toEqual([pid, String(uidOf(pid))]);
    await expectNoneLost(load, app);

    const [archive, copy] = [join(sandbox.root, 'app.tar.gz'), await binary()];
    succeeded(await app.gear('archive', '--output', archive));
    expect((await json(copy.gear('deploy', archive, '--json'))).id).toBe((await app.gearStatus()).deployment);
    expect(await copy.evaluate("fs.writeFileSync('own', ''); return require('greeting').b")).toBe('2');
  });

  test('the gears of a scaled app on one host share a user', { tags: 'slow' }, async () => {
    const app = await deploy({ ...NODE_APP, ...appYml('shared_paths: [uploads/]'), 'uploads/a/first': '1' });
    succeeded(await app.gear('scale', '2'));
    await app.release(version('v2'));
    const { gears } = await app.status();
    const uids = gears.flatMap(({ pids, home }) => [
      ...pids.map(uidOf),
      statSync(join(home, 'app-root/repo/server.js')).uid,
      statSync(join(home, 'app-root/repo/uploads/a/first')).uid,
    ]);
    expect([gears.length, ...new Set(uids)]).toEqual([2, Object.values(stored().users)[0].uid]);
    succeeded(await app.gear('scale', '1'));
    expect([await app.get(), await said(app, 'id -un')]).toEqual(['v2', expect.stringMatching(/^gear-app-/)]);
  });

  test('a DIY server starts, keeps its pid file and has its home', { tags: 'slow' }, async () => {
    const app = await deploy({
      'diy/server.js': SERVER,
      '.openshift/action_hooks/start': `#!/bin/bash
        nohup node ~/app-root/repo/diy/server.js >$OPENSHIFT_DIY_LOG_DIR/server.log 2>&1 &
        echo $! | tee $OPENSHIFT_DIY_DIR/pid ~/app-root/data/pid >~/.pid`,
    });
    // The server may be ready before the hook that started it has ended.
    const pid = String(await webPid(app));
    await expect.poll(() => app.lines('pid')).toEqual([pid]);
  });

  test('a build follows no link out of the app, whether it was committed or made by a hook', {
    tags: 'slow',
  }, async () => {
    const { path, secret, expectUntouched } = vault('vault-of-builds');
    const app = await create();
    const refused = async (why = LEADS_OUT) => {
      const { status, output } = await app.push();
      expect([status, output]).toEqual([1, expect.stringContaining(why)]);
      expect(output).not.toContain(SECRET);
    };
    for (const [name, target] of [
      ['.gear/configuration/application.yml', secret],
      ['Procfile', '../../../state.json'],
      ['package.json', `/proc/self/root${secret}`],
      ['.gear/action_hooks', path],
    ]) {
      app.write({ [name]: '' });
      app.write({ [name]: null });
      symlinkSync(target, join(app.path, name));
      await app.commit({});
      await refused();
      app.write({ [name]: null, ...NODE_APP });
    }
    for (const [script, why] of [
      [`ln -s ${secret} Procfile`, LEADS_OUT],
      ['mkfifo Procfile', 'is a socket, a pipe or a device'],
      // The agent writes the mended script under this name first.
      [`printf '#!%s/x\\n' "$PWD" >tool; chmod +x tool; ln -s ${secret} tool.tmp`, LEADS_OUT],
    ]) {
      await app.commit(hook('build', script));
      await refused(why);
    }
    await app.commit({
      '.gear/action_hooks/build': null,
      '.gear/action_hooks/pre_build_nodejs': `ln -s ${secret} "$(trap -p EXIT | grep -o "/[^']*exports-[0-9a-f-]*")"; trap - EXIT`,
    });
    await refused();

    app.write({ '.gear/action_hooks/pre_build_nodejs': `export GEAR_TMP_DIR=${path}` });
    symlinkSync(secret, join(app.path, '.gear/action_hooks/deploy'));
    const { output } = await app.release({
      '.gear/action_hooks/post_build_nodejs': 'echo "tmp is $GEAR_TMP_DIR"',
    });
    expect(output).toContain('deploy is skipped');
    expect(output).toContain(`tmp is ${app.home}/tmp/`);
    expectUntouched();
  });

  test('logs, shared paths, archives and pruning follow no link that a running app has planted', {
    tags: 'slow',
  }, async () => {
    const { path, secret, expectUntouched } = vault('vault-of-runs');
    const app = await deploy(
      { ...NODE_APP, 'lib/secret': 'x'.repeat(statSync(secret).size) },
      { standby_seconds: 0 },
    );
    await said(
      app,
      `cd "$GEAR_LOG_DIR"; ln -sf ${secret} app.log; ln -s ${secret} app.log.1; mkfifo app.log.2`,
    );
    expect(succeeded(await app.gear('logs')).stdout).not.toContain(SECRET);
    await app.evaluate("console.log('still logging')");
    await expect.poll(async () => (await app.gear('logs')).stdout).toContain('still logging');
    expect((await sh(app, `ln ${secret} hard`)).status).toBe(1);

    await said(app, `rm -r lib; ln -s ${path} lib; ln -s ${path} "$GEAR_DATA_DIR/shared"`);
    expect((await app.gear('verify')).output).toContain('repo/lib');
    expect((await app.gear('archive', '--output', join(sandbox.root, 'no.tar.gz'))).status).toBe(1);
    const { output } = await app.tryRelease({ ...appYml('shared_paths: [uploads/]'), 'uploads/first': '' });
    expect([output, await app.get()]).toEqual([expect.stringContaining(LEADS_OUT), 'v1']);

    await said(app, 'rm "$GEAR_DATA_DIR/shared"');
    await app.configure({ keep_deployments: 1 });
    await app.release(version('v2'));
    await expect.poll(() => [app.onDisk().length, readdirSync(join(app.home, 'trash'))]).toEqual([1, []]);
    expectUntouched();
  });

  test('the outcome of a delivery is not written through a link in the inbox', { tags: 'slow' }, async () => {
    const { secret, expectUntouched } = vault('vault-of-deliveries');
    const { inbox } = await (await binary()).status();
    const outcome = join(inbox, 'app.tar.result.json');
    symlinkSync(secret, `${outcome}.tmp`);
    writeFileSync(join(inbox, 'app.tar'), 'no archive '.repeat(100));
    await expect.poll(() => existsSync(outcome)).toBe(true);
    expectUntouched();
  });

  test("an app's variables take no effect before its process has stopped being root", {
    tags: 'slow',
  }, async () => {
    const { path, expectUntouched } = vault('vault-of-variables');
    const app = await create();
    // With these, every program that starts writes a file there if it can.
    succeeded(await app.gear('env', 'set', 'LD_DEBUG=statistics', `LD_DEBUG_OUTPUT=${path}/trace`));
    await app.release(hook('build', 'true'));
    expect(await said(app, 'echo "ran with $LD_DEBUG"')).toContain('ran with statistics');
    expectUntouched();
  });

  test("a submodule is fetched with the app's rights, and no more", { tags: 'slow' }, async () => {
    const [app, library] = await Promise.all([deploy(), create({ word: SECRET })]);
    const point = async (url) => {
      app.write({ '.gitmodules': `[submodule "lib"]\n\tpath = lib\n\turl = ${url}\n` });
      await app.git('add', '.gitmodules');
      await app.git('update-index', '--add', '--cacheinfo', `160000,${await library.head()},lib`);
      succeeded(await app.git('commit', '--quiet', '-m', 'Point'));
      return app.push();
    };
    await library.configure({ auto_deploy: false });
    succeeded(await library.push());
    expect((await point(join(library.home, `git/${library.name}.git`))).output).toContain(
      'could not be fetched',
    );

    succeeded(await library.git('bundle', 'create', app.data('lib.bundle'), 'main'));
    succeeded(await point(app.data('lib.bundle')));
    expect(app.file('app-root/repo/lib/word')).toBe(SECRET);
  });

  const limited = () =>
    needs('memory and pids cgroups', ['sh', '-c', 'test -w /sys/fs/cgroup/memory -a -w /sys/fs/cgroup/pids']);

  test.runIf(limited())(
    'memory and process limits hold for builds and instances, and a kill is reported',
    async () => {
      const app = await deploy(NODE_APP, { memory_limit: '96M', process_limit: 30 });
      const pid = await webPid(app);
      const cgroups = () =>
        stored().cgroups.flatMap((path) =>
          readdirSync(path).filter((name) => name.startsWith(`gear-${uid}-`)),
        );
      const uid = uidOf(pid);
      const hog = 'Buffer.alloc(300e6, 1)';

      const { status, output } = await app.tryRelease(hook('build', `node -e '${hog}'`));
      expect([status, output]).toEqual([1, expect.stringContaining('ran out of memory (memory_limit is 96')]);
      expect(output).toContain('The build hook ran out of memory, and the kernel killed it.');
      expect((await sh(app, 'for n in $(seq 40); do sleep 60 & done')).output).toMatch(/fork/i);
      expect(await webPid(app)).toBe(pid);
      expect(new Set(cgroups()).size).toBe(1);

      await app.evaluate(`setImmediate(() => ${hog}, 0); return 0`).catch(() => {});
      await expect.poll(async () => (await app.status()).notice?.text).toContain('ran out of memory');
      await api(sandbox, 'DELETE', `/v1/apps/${app.name}`);
      expect(cgroups()).toEqual([]);
    },
  );

  test('a home that had no isolation is taken over, and its app is restarted with no request lost', {
    tags: 'slow',
  }, async () => {
    const box = new Sandbox();
    onTestFinished(() => box.close());
    await etc.startAgent(box);
    const write = 'echo "$(id -u)" >>"$GEAR_DATA_DIR/starts"; echo >>~/.history';
    const app = await box.createApp('shop', {
      ...NODE_APP,
      // With dependencies to share, it runs as a root that must respect the owners of files.
      'node_modules/a/index.js': '',
      Procfile: `web: set -e; ${write}; exec node server.js`,
    });
    succeeded(await app.gear('config', 'memory_limit', '1G'));
    expect(succeeded(await app.push()).output).toContain(
      'memory_limit is not applied: the agent runs without --isolate',
    );
    await box.stopAgent('SIGTERM');

    chmodSync(box.root, 0o700);
    const closed = await box.gear([
      'agent',
      '--isolate',
      '--json',
      '--listen',
      '127.0.0.1:0',
      '--http',
      '127.0.0.1:0',
    ]);
    expect(closed.output).toContain('isolation_failed');
    expect(closed.output).toContain(`chmod o+x ${box.root}`);
    expect(existsSync(join(box.home, 'users.json'))).toBe(false);

    const load = new Load(box.httpPort, 'shop.localhost', 2);
    onTestFinished(() => load.stop());
    await etc.startAgent(box, '--isolate');
    const { home } = (await api(box, 'GET', '/v1/apps/shop')).gears[0];
    const lines = (name) =>
      readFileSync(join(home, 'app-root/data', name), 'utf8')
        .trimEnd()
        .split('\n');
    const uid = await said(app, 'id -u');
    await expect.poll(() => lines('starts')).toEqual(['0', uid]);
    const before = load.served.length;
    await expect.poll(() => load.served.length).toBeGreaterThan(before + 2);
    await expectNoneLost(load, { orders: () => lines('orders.log') });
    expect(await said(app, 'wc -l <~/.history')).toBe('2');
  });
});
