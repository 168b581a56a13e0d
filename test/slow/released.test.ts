// @module-tag slow

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { makeProgram } from '../../src/cli/program.ts';
import { newConnections } from '../router/releases.ts';
import {
  api,
  appYml,
  expectNoneLost,
  json,
  NODE_APP,
  needs,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';
import { closeFleet, everyAgentIsBack, newFleet, scaledApp } from '../support/fleet.ts';
import { NodeMirror } from '../support/node-mirror.ts';
import {
  buildReleased,
  commandsOf,
  fieldsGone,
  installPackage,
  interfaceOf,
  RELEASED,
} from '../support/released.ts';

const SHOP = {
  ...NODE_APP,
  ...appYml('shared_paths: [uploads]\nhealth_checks:\n  - path: /healthz\n'),
  Procfile: 'release: true\nweb: node server.js\nmail: sleep 3600\n',
};
const VIEWS = ['apps', 'status', 'deployments', 'builds', 'config', 'env', 'domains', 'verify', 'audit'];
const MORE_VIEWS = ['logs', 'token', 'webhooks', 'notify', 'maintenance', 'groups', 'certs', 'keys', 'edges'];

const hasHistory = needs(`the commit ${RELEASED} in git's history`, ['git', 'cat-file', '-e', RELEASED]);
const released = mkdtempSync(join(tmpdir(), 'released-'));
beforeAll(() => (hasHistory ? buildReleased(released) : undefined), 600_000);
afterAll(() => rmSync(released, { recursive: true }));

/** Runs each command with --json, and gives the answers by command. */
async function answersTo(app, commands) {
  const answers = {};
  for (const command of commands) answers[command] = await json(app.gear(...command.split(' '), '--json'));
  return answers;
}

const missing = (before, after) => before.filter((line) => !after.includes(line));

test('the comparison of answers finds a field that is gone or has changed its type', () => {
  const before = { a: [{ b: 1, c: 'x' }], d: null, e: 1 };
  expect(fieldsGone(before, { a: [{ b: 2 }], d: 'set', e: '1', f: 0 })).toEqual([
    '.a[].c: string',
    '.e: number',
  ]);
});

describe.runIf(hasHistory)('an upgrade from the released commit', () => {
  test('every command and flag is still there', async () => {
    const before = commandsOf(await (await import(join(released, 'src/cli/program.ts'))).makeProgram('0'));
    expect(before).toContain(' gear rollback --pin');
    expect(missing(before, commandsOf(await makeProgram('0')))).toEqual([]);
  });

  describe('of one host', () => {
    const { sandbox, deploy, binary } = useAgent({
      start(own) {
        installPackage(own, released);
        return own.startAgent();
      },
    });

    /** Changes an app with most commands, and leaves it as it was. */
    async function exercise(app, round) {
      const answers = await answersTo(app, ['rollback', 'deploy main', 'restart', 'build main']);
      const named = async (name, ...args) => (answers[name] = await json(app.gear(...args, '--json')));
      await named('env set', 'env', 'set', `ROUND=${round}`);
      await named('config set', 'config', 'drain_timeout', '40');
      await named('domains add', 'domains', 'add', `${round}.test`);
      await named('token create', 'token', 'create', '--scope', 'read');
      await named('webhooks create', 'webhooks', 'create', 'hook');
      await named('notify add', 'notify', 'add', `http://127.0.0.1:${sandbox.httpPort}/${round}`);
      const previous = (await app.deployments()).find(({ status }) => status !== 'active');
      await named('canary', 'canary', previous.id, '--weight', '10');
      await named('abort', 'abort');
      return { ...answers, ...(await answersTo(app, [...VIEWS, ...MORE_VIEWS])) };
    }

    test('one host is upgraded under load with no request lost, no JSON field gone and every rollback working', async () => {
      const shop = await deploy(SHOP, { domains: 'app-1.localhost' });
      for (const name of ['v2', 'v3']) await shop.release(version(name));
      await shop.evaluate("fs.writeFileSync('uploads/photo', 'a photo')");
      const site = await deploy({ 'index.html': 'first page' });
      await site.release({ 'index.html': 'second page' });
      const copy = await binary();
      succeeded(await shop.gear('archive', '--output', join(sandbox.root, 'shop.tar.gz')));
      succeeded(await copy.gear('deploy', join(sandbox.root, 'shop.tar.gz')));
      const before = await exercise(shop, 'before');
      const routes = interfaceOf(await api(sandbox, 'GET', '/v1/openapi.json'));
      const pid = await shop.evaluate('return process.pid');

      const [load, stopConnecting] = [shop.load(4), newConnections(sandbox.httpPort, copy.host)];
      await load.reaches('v3');
      installPackage(sandbox);
      await sandbox.stopAgent('SIGTERM');
      await sandbox.startAgent();
      expect(await shop.evaluate('return process.pid'), 'the app was not restarted').toBe(pid);
      expect(await stopConnecting()).toEqual([]);
      expect(await json(shop.gear('config', '--json'))).toHaveProperty('runtimes', 'host');

      expect(fieldsGone(before, await exercise(shop, 'after'))).toEqual([]);
      expect(routes.length).toBeGreaterThan(1000);
      expect(missing(routes, interfaceOf(await api(sandbox, 'GET', '/v1/openapi.json')))).toEqual([]);
      await shop.release(version('v4'));
      for (const name of ['v3', 'v2', 'v1']) {
        succeeded(await shop.gear('rollback'));
        await load.reaches(name);
      }
      expect(await shop.evaluate("return fs.readFileSync('uploads/photo')")).toBe('a photo');
      await expectNoneLost(load, shop);
      succeeded(await site.gear('rollback'));
      expect(await site.get()).toBe('first page');
      succeeded(await copy.gear('restart'));
      expect(await copy.get()).toBe('v3');

      // Users' own machines are upgraded later than their server.
      const env = {
        GEAR_URL: `http://127.0.0.1:${sandbox.apiPort}`,
        GEAR_TOKEN: before['token create'].token,
      };
      const oldClient = [process.execPath, join(released, 'dist/cli/main.js')];
      expect(
        succeeded(await sandbox.run([...oldClient, 'status', '-a', shop.name], { env })).stdout,
      ).toContain('running');
    }, 600_000);
  });

  test.for(['the director', 'the agents'])(
    'a fleet is upgraded under load, one daemon at a time and %s first, and works at each stage',
    { timeout: 600_000 },
    async (first) => {
      const fleet = newFleet(2);
      const { director, agents } = fleet;
      onTestFinished(() => closeFleet(fleet));
      for (const daemon of fleet.all) installPackage(daemon, released);
      await fleet.start();
      const app = await scaledApp(fleet, 'shop', 2, NODE_APP, { keep_deployments: 10 });
      succeeded(await app.push());
      await app.release(version('v2'));
      const exercise = (round) =>
        answersTo(app, ['rollback', 'deploy main', 'restart', 'watch', 'agents', ...VIEWS]).then(
          async (answers) => ({
            ...answers,
            scale: await json(app.gear('scale', '3', '--dry-run', '--json')),
            'env set': await json(app.gear('env', 'set', `ROUND=${round}`, '--json')),
          }),
        );
      succeeded(await app.gear('env', 'set', 'ROUND=first'));
      const before = await exercise('before');

      const load = app.load(4);
      let latest = 2;
      for (const daemon of first === 'the director' ? fleet.all : [...agents, director]) {
        installPackage(daemon);
        await daemon.stopAgent('SIGTERM');
        await (daemon === director ? director.startAgent() : fleet.join(daemon));
        await everyAgentIsBack(fleet);
        await app.settled();
        // Scale-replace makes each side found a gear from a record that the other side wrote.
        await app.release(version(`v${++latest}`), ...(latest % 2 ? ['method=scale-replace'] : []));
        expect(await app.answers()).toEqual([`v${latest}`]);
        succeeded(await app.gear('env', 'set', `ROUND=${latest}`));
      }

      expect(fieldsGone(before, await exercise('after'))).toEqual([]);
      while (--latest > 0) {
        succeeded(await app.gear('rollback'));
        expect(await app.answers()).toEqual([`v${latest}`]);
      }
      await expectNoneLost(load, app);
    },
  );

  test('an agent of the released version refuses what it would run wrongly, and takes it once it is upgraded', async () => {
    const [fleet, mirror] = [newFleet(2), new NodeMirror()];
    const [current, old] = fleet.agents;
    onTestFinished(() => closeFleet(fleet).finally(() => mirror.close()));
    await mirror.start(['90.0.0']);
    for (const agent of fleet.agents) agent.env.GEAR_NODE_SOURCE = `${mirror.url}/dist`;
    installPackage(old, released);
    await fleet.director.startAgent();
    await fleet.join(current, await fleet.joinToken());
    // The gear that builds is on the current agent.
    const app = await scaledApp(fleet, 'shop', 1);
    succeeded(await app.push());
    await fleet.join(old, await fleet.joinToken());
    succeeded(await app.gear('scale', '2'));
    const site = { 'package.json': null, 'server.js': null, 'index.html': 'a site' };
    await app.release(site);
    expect((await app.tryRelease({ _redirects: '/old / 301\n' })).output).toContain(
      'needs rules for its static site',
    );
    await app.release({ ...NODE_APP, ...version('v2'), 'index.html': null, _redirects: null });

    const { output } = await app.tryRelease({ ...version('v3'), '.nvmrc': '90' });
    expect(output).toMatch(/web2.* needs Node 90.0.0, .* Upgrade that agent/);
    expect(await app.answers()).toEqual(['v2']);
    const archive = join(old.root, 'shop.tar.gz');
    const [, id] = /Prepared deployment (\w+)/.exec(output);
    succeeded(await app.gear('archive', id, '--output', archive));
    succeeded(await old.gear(['create', 'copy', '--type', 'binary']));
    expect((await old.gear(['deploy', archive, '-a', 'copy'])).output).toContain('upgrade the agent');

    installPackage(old);
    await old.stopAgent('SIGTERM');
    await fleet.join(old);
    await everyAgentIsBack(fleet);
    await app.settled();
    succeeded(await app.push());
    expect(await app.answers()).toEqual(['v3']);
    expect(mirror.downloadsOf('90.0.0'), 'once for each host').toBe(2);
  }, 600_000);
});
