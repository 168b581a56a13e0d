import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hook, NODE_APP, needs, succeeded, useAgent, version } from '../support/agent.ts';
import { tgzOf } from '../support/archives.ts';

const PRIVATE_MOUNTS = ['unshare', '--map-root-user', '--mount'];

describe.runIf(
  needs('a tmpfs in a mount namespace', [...PRIVATE_MOUNTS, 'mount', '-t', 'tmpfs', 'none', '/tmp']),
)('on a disk of 16 MiB', () => {
  // Only the agent and what it starts see the mount, so it goes with them.
  const { sandbox, create, binary } = useAgent({
    async start(sandbox) {
      const { command } = sandbox;
      mkdirSync(join(sandbox.home, 'gears'), { recursive: true });
      sandbox.command = [
        ...PRIVATE_MOUNTS,
        'sh',
        '-c',
        'mount -t tmpfs -o size=16m,nr_inodes=2000 none "$GEAR_HOME/gears" && exec "$@"',
        'sh',
        ...command,
      ];
      await sandbox.startAgent();
      sandbox.command = command;
    },
  });
  const list = (app, name) => readdirSync(join(`/proc/${sandbox.agent.pid}/root`, app.home, name));
  const artifact = (name, blob) => tgzOf({ ...NODE_APP, ...version(name), blob });
  const zeros = (megabytes) => Buffer.alloc(megabytes << 20);

  async function filled(app, deployVersion) {
    for (const name of ['v1', 'v2', 'v3']) succeeded(await deployVersion(name));
    await expect.poll(app.roles).toEqual(['serving']);
    return (await app.deployments()).map(({ id }) => id.slice(0, 8));
  }

  test('old deployments are removed, oldest first and no more than needed, and the user is told', {
    tags: 'slow',
  }, async () => {
    const app = await binary({ standby_seconds: 0 });
    const [, second, first] = await filled(app, (name) => app.pipe(artifact(name, zeros(4)), 'deploy', '-'));
    const { output } = succeeded(await app.pipe(artifact('v4', zeros(5)), 'deploy', '-'));
    expect(output).toContain(`The disk is full: removed the old deployment ${first} to make room`);
    expect(output).not.toContain(second);
    expect([await app.get(), list(app, 'app-deployments').length]).toEqual(['v4', 3]);

    // Now the upload itself does not fit.
    await expect.poll(app.roles).toEqual(['serving']);
    expect(succeeded(await app.pipe(artifact('v5', randomBytes(4 << 20)), 'deploy', '-')).output).toContain(
      `removed the old deployment ${second}`,
    );
    expect(await app.get()).toBe('v5');
  });

  test('what cannot fit fails cleanly, costs no deployment, and the next deploy works', async () => {
    const app = await binary({ standby_seconds: 0 });
    await filled(app, (name) => app.pipe(artifact(name, zeros(4)), 'deploy', '-'));
    expect(await app.pipe(artifact('huge', zeros(13)), 'deploy', '-')).toMatchObject({
      status: 1,
      output: expect.stringMatching(/no_space.*at least 13/),
    });
    app.write({ 'huge.tgz': artifact('huge', randomBytes(10 << 20)) });
    expect((await app.gear('deploy', 'huge.tgz')).output).toContain('no_space');
    const manyFiles = Object.fromEntries(Array.from({ length: 3000 }, (_, index) => [`file${index}`, '']));
    expect((await app.pipe(tgzOf(manyFiles), 'deploy', '-')).output).toContain('3000 inodes');
    const manyModules = Object.fromEntries(
      Object.keys(manyFiles).map((name) => [`node_modules/${name}`, name]),
    );
    expect((await app.pipe(tgzOf(manyModules), 'deploy', '-')).output).toContain('3001 inodes');
    expect([
      await app.get(),
      list(app, 'app-deployments').length,
      list(app, 'incoming'),
      list(app, 'trash'),
    ]).toEqual(['v3', 3, [], []]);
    succeeded(await app.pipe(artifact('v4', ''), 'deploy', '-'));
  });

  test('a deployment on standby is never removed', { tags: 'slow' }, async () => {
    const app = await binary({ standby_seconds: 600 });
    for (const name of ['v1', 'v2']) succeeded(await app.pipe(artifact(name, zeros(6)), 'deploy', '-'));
    expect((await app.pipe(artifact('v3', zeros(6)), 'deploy', '-')).output).toContain('no_space');
    succeeded(await app.gear('rollback'));
    expect(await app.get()).toBe('v1');
  });

  test('a build that fills the disk gets room and is run again', { tags: 'slow' }, async () => {
    const app = await create(
      { ...NODE_APP, ...hook('build', 'head -c 4500000 /dev/zero > blob') },
      { standby_seconds: 0 },
    );
    const [, , first] = await filled(app, (name) => app.tryRelease(version(name)));
    expect((await app.release(version('v4'))).output).toContain(`removed the old deployment ${first}`);
    expect(await app.get()).toBe('v4');
  });
});
