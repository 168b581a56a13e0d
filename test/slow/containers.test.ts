// @module-tag slow
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import {
  appYml,
  expectNoneLost,
  json,
  NODE_APP,
  processesOf,
  succeeded,
  useAgent,
} from '../support/agent.ts';
import * as fleets from '../support/fleet.ts';
import { containerApp, dockerfile, hasPodman, withPodman } from '../support/podman.ts';
import { slowLink } from '../support/slow-link.ts';

const able = hasPodman();
const CACHE = 'cache/tools/containers/build';

describe.skipIf(!able)('on one gear', () => {
  let host;
  const { sandbox, create, deploy, binary } = useAgent({
    async start(own) {
      host ??= await withPodman(own);
      await own.startAgent();
    },
  });
  afterAll(() => host.close());

  /** Builds the test app outside Gearshift, and saves it in each of `formats`. */
  async function saved(version, formats) {
    const context = join(sandbox.root, `context-${version}`);
    mkdirSync(context);
    for (const [name, contents] of Object.entries({ ...containerApp(), version }))
      writeFileSync(join(context, name), contents, { mode: 0o755 });
    await host.podman('build', '--network=host', '--tag=localhost/outside', context);
    for (const format of formats)
      await host.podman('save', `--format=${format}`, `--output=${context}.${format}`, 'localhost/outside');
    await host.podman('rmi', 'localhost/outside');
    return formats.map((format) => `${context}.${format}`);
  }

  test('an archive of an image deploys, whichever tool saved it, and so does `gear archive` of that', async () => {
    const [docker, oci, layout] = await saved('saved', ['docker-archive', 'oci-archive', 'oci-dir']);
    // Docker 25 and later write an OCI layout with a manifest.json beside it.
    const blobOf = ({ digest }) => `blobs/${digest.replace(':', '/')}`;
    const read = (path) => JSON.parse(readFileSync(join(layout, path), 'utf8'));
    const { config, layers } = read(blobOf(read('index.json').manifests[0]));
    writeFileSync(
      join(layout, 'manifest.json'),
      JSON.stringify([{ Config: blobOf(config), RepoTags: ['shop:1'], Layers: layers.map(blobOf) }]),
    );
    execFileSync('tar', ['-czf', `${layout}.tgz`, '-C', layout, '.']);
    const app = await binary({ standby_seconds: 0 });
    for (const file of [docker, oci, `${layout}.tgz`]) {
      succeeded(await app.gear('deploy', file));
      expect(await app.get()).toBe('saved');
    }
    const archive = join(sandbox.root, 'whole.tar.gz');
    succeeded(await app.gear('archive', '--output', archive));
    const other = await binary();
    succeeded(await other.gear('deploy', archive));
    const activeId = async (each) => (await each.deployments()).find(({ status }) => status === 'active').id;
    expect([await other.get(), await activeId(other)]).toEqual(['saved', await activeId(app)]);
  });

  test('an image reference is pinned to its digest, and then needs neither the registry nor podman to have kept it', async () => {
    const [layout] = await saved('pulled', ['oci-dir']);
    const blob = (digest) => readFileSync(join(layout, 'blobs', digest.replace(':', '/')));
    const manifest = blob(JSON.parse(readFileSync(join(layout, 'index.json'), 'utf8')).manifests[0].digest);
    const registry = createServer(({ url }, response) => {
      if (url.includes('/blobs/')) return response.end(blob(url.split('/').at(-1)));
      if (url.endsWith('/missing')) return response.writeHead(404).end();
      return response
        .setHeader('Content-Type', 'application/vnd.oci.image.manifest.v1+json')
        .end(url === '/v2/' ? '' : manifest);
    });
    onTestFinished(() => void registry.close());
    await once(registry.listen(0, '127.0.0.1'), 'listening');
    const location = `127.0.0.1:${Object(registry.address()).port}`;
    writeFileSync(
      sandbox.env.CONTAINERS_REGISTRIES_CONF,
      `[[registry]]\nlocation = "${location}"\ninsecure = true\n`,
    );

    const app = await deploy(appYml(`image: ${location}/shop:1`));
    const { images } = JSON.parse(app.file('app-root/dependencies/images.json'));
    expect(images.web.pulled).toBe(
      `${location}/shop:1@sha256:${createHash('sha256').update(manifest).digest('hex')}`,
    );
    expect((await app.tryRelease(appYml(`image: ${location}/shop:missing`))).output).toContain(
      'podman pull exited',
    );
    registry.close();
    succeeded(await app.gear('stop'));
    await host.podman('rmi', '--all');
    succeeded(await app.gear('start'));
    expect(await app.get()).toBe('pulled');
  });

  test('recreate has the image before it stops anything, and a failed build or start costs no request', async () => {
    const app = await deploy(containerApp(), { deploy_strategy: 'recreate' });
    const load = app.load(4);
    expect((await app.tryRelease(dockerfile('RUN echo no such luck; exit 3'))).output).toContain(
      'no such luck',
    );
    expect((await app.tryRelease(dockerfile('CMD echo it broke; exit 3'))).output).toMatch(
      /status 3 before it was ready[^]*it broke/,
    );
    const { output } = await app.release({ ...dockerfile(), version: 'v2\n' });
    expect(output).toMatch(/Prepared deployment[^]*stopping the running version/);
    await load.reaches('v2');
    await expectNoneLost(load, app);
    expect(await host.containers()).toHaveLength(1);
  });

  test('a container gets one SIGTERM and then SIGKILL, and none outlives a killed podman, command or build', async () => {
    const serve = `#!/bin/sh\ntrap 'echo term >>$GEAR_DATA_DIR/signals' TERM\nnc -ll -p $PORT -e /bin/answer &\nwhile :; do wait; done`;
    const app = await deploy({ ...containerApp(), serve }, { stop_timeout: 3 });
    succeeded(await app.gear('stop'));
    expect([app.lines('signals'), await host.containers()]).toEqual([['term'], []]);

    succeeded(await app.gear('start'));
    const [first] = await host.containers();
    process.kill(JSON.parse(app.file('state.json')).instances[0].process.pid, 'SIGKILL');
    await expect.poll(async () => (await host.containers()).map((name) => name === first)).toEqual([false]);
    await expect.poll(app.get).toBe('v1');

    const running = await host.containers();
    const command = app.gear('run', 'touch $GEAR_DATA_DIR/run.reached; sleep 98761');
    await app.reached('run');
    const push = app.tryRelease(dockerfile('RUN sleep $((98760 + 2))'));
    await expect.poll(() => processesOf('sleep 98762')).not.toEqual([]);
    await sandbox.stopAgent('SIGKILL');
    await Promise.all([command, push]);
    await sandbox.startAgent();
    await expect.poll(host.containers).toEqual(running);
    await expect.poll(() => processesOf('sleep 9876')).toEqual([]);
    await app.release({ ...dockerfile(), version: 'v2\n' });
    expect(await app.get()).toBe('v2');
  });

  test('the build cache is kept until it outgrows its bound, and the next build starts it afresh', async () => {
    const app = await deploy(containerApp());
    const ballast = join(app.home, CACHE, 'ballast');
    const releaseWith = async (size, version) => {
      execFileSync('fallocate', ['--length', size, ballast]);
      return (await app.release({ version })).output;
    };
    expect(await releaseWith('900M', 'v2\n')).toContain('Using cache');
    expect(existsSync(ballast)).toBe(true);
    await releaseWith('1100M', 'v3\n');
    expect(existsSync(join(app.home, CACHE))).toBe(false);
    expect((await app.release({ version: 'v4\n' })).output).not.toContain('Using cache');
    expect(await app.get()).toBe('v4');
  });

  test('a canary runs beside it, and an image of another architecture is refused', async () => {
    const app = await deploy(containerApp(), { update_strategy: 'manual' });
    await app.release({ version: 'v2\n' });
    const { id } = (await app.deployments()).find(({ status }) => status === 'ready');
    const load = app.load(4);
    succeeded(await app.gear('canary', id, '--weight', '50'));
    await load.reaches('v2');
    await load.reaches('v1');
    await expectNoneLost(load, app);
    const foreign = await create({
      Dockerfile: 'FROM --platform=linux/s390x scratch\nCOPY Dockerfile /\nCMD ["/x"]',
    });
    expect((await foreign.push()).output).toContain('The image is for s390x');
  });

  test('the example serves its page, and keeps its data across deploys', async () => {
    const example = readFileSync('examples/container/Dockerfile', 'utf8');
    const base = dockerfile().Dockerfile.split('\n').slice(0, 3).join('\n');
    const files = { Dockerfile: example.replace(/^FROM .*/, base), busybox: containerApp().busybox };
    const app = await deploy(files, {}, 'examples/container');
    expect(await app.get()).toContain('Hello from a container');
    await app.release({ 'pages/index.html': 'v2' });
    const starts = await app.gear('run', 'wc -l <$GEAR_DATA_DIR/starts');
    expect([await app.get(), starts.output]).toEqual(['v2', '2']);
  });

  test('without podman, other apps deploy, and a container app is told what is missing', async () => {
    const path = succeeded(await host.inside('sh', '-c', 'command -v podman')).stdout;
    succeeded(await host.inside('mount', '--bind', '/dev/null', path));
    try {
      expect(await (await deploy(NODE_APP)).get()).toBe('v1');
      const app = await create({ Dockerfile: 'FROM scratch' });
      expect((await app.push()).output).toContain("podman is not on the agent's PATH");
    } finally {
      await host.inside('umount', path);
    }
  });
});

describe.skipIf(!able)('on a disk of 64 MiB', () => {
  let host;
  const { deploy } = useAgent({
    async start(own) {
      host = await withPodman(own);
      await host.mountDisk(join(own.home, 'gears'), '64m');
      await own.startAgent();
    },
  });
  afterAll(() => host.close());

  test('a build that fills it gives up the build cache, and costs no deployment', async () => {
    const app = await deploy(containerApp());
    await app.release({ version: 'v2\n' });
    const ballast = join(app.home, CACHE, 'ballast');
    const fill = 'fallocate --length $(($(df --output=avail -k "${0%/*}" | tail -1) - 3072))K "$0"';
    succeeded(await host.inside('sh', '-c', fill, ballast));

    await app.release({ version: 'v3\n' });
    expect([await app.get(), (await host.inside('test', '-e', ballast)).status]).toEqual(['v3', 1]);
    expect(await app.deployments()).toHaveLength(3);
  });
});

describe.skipIf(!able)('in a fleet', () => {
  const fleet = fleets.newFleet(2);
  let hosts;
  beforeAll(async () => {
    hosts = await Promise.all(fleet.agents.map((agent) => withPodman(agent)));
    await fleet.start();
  });
  afterAll(async () => {
    await Promise.all(hosts.map((host) => host.close())).finally(() => fleets.closeFleet(fleet));
  });

  test('a rollout and a rollback lose no request, and only the new layer travels', async () => {
    const app = await fleets.scaledApp(fleet, 'shop', 2, containerApp(), { standby_seconds: 0 });
    const { agent: name } = (await app.gears()).find(({ head }) => !head);
    const agent = fleet.agents.find((each) => fleet.nameOf(each) === name);
    const link = await slowLink(fleet.director.apiPort);
    // The next test needs both agents, so this one goes back to a direct link.
    onTestFinished(async () => {
      await agent.stopAgent('SIGTERM');
      link.close();
      await fleet.join(agent);
    });
    await agent.stopAgent('SIGTERM');
    await fleet.join(agent, undefined, '--join', `http://127.0.0.1:${link.port}`);
    succeeded(await app.push());
    const [first, load] = [link.bytes, app.load(4)];
    await app.release({ version: 'v2\n' });
    expect(first).toBeGreaterThan(1 << 20);
    expect(link.bytes - first).toBeLessThan(64 << 10);
    expect(await app.versions()).toEqual(['v2', 'v2']);
    succeeded(await app.gear('rollback'));
    await load.reaches('v1');
    await expectNoneLost(load, app);
    expect((await json(app.gear('verify', '--json'))).ok).toBe(true);
    for (const host of hosts) expect(await host.images()).toHaveLength(2);
    await app.call('DELETE', '');
    for (const host of hosts) await expect.poll(host.images).toEqual([]);
  });

  test('a stack is recreated one gear at a time, and the director refuses blue-green for it', async () => {
    const compose = 'services: { web: { build: ., network_mode: host } }';
    const app = await fleets.scaledApp(fleet, 'stack', 2, { ...containerApp(), 'compose.yaml': compose });
    succeeded(await app.push());
    expect((await app.gear('config', 'deploy_strategy', 'blue-green')).output).toContain('runs as one stack');
    const load = app.load(4);
    await app.release({ version: 'v2\n' });
    await load.reaches('v2');
    await expectNoneLost(load, app);
    for (const host of hosts)
      expect(await host.containers()).toEqual([expect.stringMatching(/^gear-stack-/)]);
  });
});
