// @module-tag heavy
import { afterAll, describe, expect, test } from 'vitest';
import { hasGo } from '../frameworks/go-project.ts';
import { appYml, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';
import { useFleet } from '../support/fleet.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { inFolder, packageIn } from '../support/monorepo.ts';
import { containerApp, hasPodman, withPodman } from '../support/podman.ts';
import { sender, upstreamFor } from '../support/webhooks.ts';

const CONFIG = { root_directory: 'apps/web', watch_paths: 'apps/web,packages' };
const WORKSPACE = {
  ...packageIn('.', { workspaces: ['apps/*', 'packages/*'] }),
  ...packageIn('packages/words', { name: 'words', scripts: { build: 'cp source.js index.js' } }),
  'packages/words/source.js': "module.exports = 'built'",
  ...inFolder('apps/web', { ...NODE_APP, ...appYml('shared_paths: [uploads]\nasset_paths: [/assets]') }),
  ...packageIn('apps/web', { name: 'web', dependencies: { words: '*' } }),
  'apps/web/assets/old.txt': 'old',
};

describe('in a fleet', () => {
  const { deploy } = useFleet(2);

  test('every gear runs the folder that was built, and a push beside it deploys nothing', async () => {
    const app = await deploy(2, WORKSPACE, CONFIG);
    expect((await app.release({ 'README.md': 'new' })).output).toContain('no file in watch_paths');
    expect(await app.deployments()).toHaveLength(1);
    expect(succeeded(await app.git('ls-remote', 'gear', 'main')).stdout).toContain(await app.head());

    succeeded(await app.git('rm', 'apps/web/assets/old.txt'));
    await app.release({ ...inFolder('apps/web', version('v2')), 'apps/web/assets/new.txt': 'new' });
    expect(await app.versions()).toEqual(['v2', 'v2']);
    expect(await app.answers('/assets/old.txt')).toEqual(['old']);

    await app.call('PATCH', '/config', { root_directory: 'packages/words' });
    succeeded(await app.gear('rollback'));
    expect(await app.versions()).toEqual(['v1', 'v1']);
  });
});

describe.runIf(canIsolate())('under isolation', () => {
  const etc = usePrivateEtc();
  const { deploy } = useAgent({ start: (box) => etc.startAgent(box, '--isolate') });

  test('the only app of a workspace is found and built, and keeps its shared paths', async () => {
    const app = await deploy(WORKSPACE);
    await app.evaluate("fs.writeFileSync('uploads/a', require('words'))");
    await app.release(inFolder('apps/web', version('v2')));
    expect(await app.evaluate("return fs.readFileSync('uploads/a')")).toBe('built');
  });
});

describe('on one host', () => {
  const { sandbox, create, deploy } = useAgent();

  test('a delivery that changes no watched file is fetched, and says why it deployed nothing', async () => {
    const app = await create(WORKSPACE, CONFIG);
    const upstream = await upstreamFor(app, sandbox);
    const site = await sender(app, 'github', upstream);
    expect((await site.outcome(await upstream.push())).status).toBe('deployed');
    expect(await site.outcome(await upstream.push({ 'README.md': 'new' }))).toMatchObject({
      status: 'fetched',
      reason: expect.stringContaining('no file in watch_paths'),
    });
  });

  test.runIf(hasGo())(
    'a Go module is found, and is built with the module beside it',
    { timeout: 600_000 },
    async () => {
      const shared = (text) => ({ 'services/shared/shared.go': `package shared\nconst Text = "${text}"\n` });
      const app = await deploy({
        ...shared('one'),
        'services/shared/go.mod': 'module example.test/shared\ngo 1.19\n',
        'services/api/go.mod':
          'module example.test/api\ngo 1.19\nrequire example.test/shared v0.0.0\nreplace example.test/shared => ../shared\n',
        'services/api/main.go': `package main
import ("example.test/shared"; "net/http"; "os")
func main() {
  answer := func(w http.ResponseWriter, _ *http.Request) { w.Write([]byte(shared.Text)) }
  http.ListenAndServe(os.Getenv("HOST")+":"+os.Getenv("PORT"), http.HandlerFunc(answer))
}
`,
      });
      await app.release(shared('two'));
      expect(await app.get()).toBe('two');
    },
  );
});

describe.runIf(hasPodman())('in a container', () => {
  let host;
  const { deploy } = useAgent({
    async start(own) {
      host ??= await withPodman(own);
      await own.startAgent();
    },
  });
  afterAll(() => host.close());

  test('a Dockerfile in a folder is built there, or from the top if it copies from there', async () => {
    const { Dockerfile, ...files } = containerApp();
    const app = await deploy(inFolder('service', { Dockerfile, ...files }));
    expect(await app.get()).toBe('v1');

    const fromTop = Dockerfile.replace(/ (busybox|answer|serve)(?= )/g, ' service/$1');
    await app.release({ 'service/Dockerfile': fromTop, version: 'from the top\n' });
    expect(await app.get()).toBe('from the top');
  });
});
