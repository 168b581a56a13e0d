import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { json, needs, SERVER, succeeded, useAgent } from '../support/agent.ts';
import { bootHost, canBoot } from '../support/booted-host.ts';

const { sandbox, create } = useAgent();
const hasSystemd = needs('systemd-analyze', ['systemd-analyze', '--version']);
const root = join(sandbox.root, 'root');
const install = (flags, env = {}) => sandbox.gear(['install', '--root', root, ...flags], { env });

test.skipIf(!hasSystemd)(
  'systemd accepts the units, whatever is in their flags, and no secret is in them',
  async () => {
    const name = 'a "b" 100% $HOME \\ ;';
    succeeded(
      await install(['--join', 'https://192.0.2.1:7700', '--name', name], { GEAR_JOIN_TOKEN: 'gear_secret' }),
    );
    succeeded(await install(['--director']));
    const units = ['agent', 'director', 'apps', 'builds'].map((role) =>
      join(root, `etc/systemd/system/gearshift-${role}.service`),
    );
    expect(await sandbox.run(['systemd-analyze', 'verify', ...units])).toMatchObject({
      status: 0,
      output: '',
    });

    const [agent, director] = units.map((path) => readFileSync(path, 'utf8'));
    expect(agent).toContain(
      String.raw`agent --home /var/lib/gearshift --isolate --cgroup /system.slice/gearshift-apps.service --join https://192.0.2.1:7700 --name "a \"b\" 100%% $$HOME \\ ;"`,
    );
    expect(director).toMatch(/director --home \S+ --http \S+:80 --https \S+:443 --ssh-user gear$/m);
    expect(agent).not.toContain('gear_secret');
    const secrets = join(root, 'etc/gearshift/agent.env');
    expect([readFileSync(secrets, 'utf8'), statSync(secrets).mode & 0o777]).toEqual([
      'GEAR_NODE_SOURCE="npm"\nGEAR_JOIN_TOKEN="gear_secret"\n',
      0o600,
    ]);
  },
);

test('a flag that the daemon would refuse is refused before anything is written', async () => {
  for (const flags of [
    ['--htp', ':80'],
    ['--http', '80'],
    ['--cgroup', '/a/../..'],
    ['--director', '--join', 'x'],
    ['director'],
  ])
    expect([flags, (await install([...flags, '--dry-run'])).status]).toEqual([flags, 2]);
});

test('doctor names a fix for each thing that is wrong, with the daemon running or not', async () => {
  const running = await json(sandbox.gear(['doctor', '--json']));
  expect(running).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ check: 'router', status: 'ok' }),
      expect.objectContaining({
        check: 'service',
        status: 'warning',
        fix: expect.stringContaining('gear install'),
      }),
      expect.objectContaining({
        check: 'isolation',
        status: 'warning',
        fix: expect.stringContaining('gear install'),
      }),
    ]),
  );
  const limits = (findings) => findings.filter(({ check }) => check === 'limits');
  expect(limits(running)).toMatchObject([
    { status: 'warning', fix: expect.stringContaining('gear install') },
  ]);
  const { name } = await create(undefined, { process_limit: 50 });
  const limited = await sandbox.gear(['doctor', '--json']);
  expect([limited.status, limits(JSON.parse(limited.stdout))]).toMatchObject([
    1,
    [{ status: 'failed', text: expect.stringContaining(name) }],
  ]);

  await sandbox.stopAgent('SIGTERM');
  const alone = await sandbox.gear(['doctor'], { env: { PATH: '/nonexistent' } });
  expect(alone.status).toBe(1);
  expect(alone.stdout).toMatch(/failed +daemon +No agent is running.*\n +Fix: Start one/);
});

describe.skipIf(!canBoot)('on a new host with real systemd', () => {
  let host;
  const sh = async (script, options?) => succeeded(await host.sh(script, options)).stdout;
  const page = () => sh('curl -sS http://shop.localhost/');
  beforeAll(async () => {
    host = await bootHost();
    await sh(`mkdir /opt/gearshift && cp -r /mnt/checkout/{package.json,dist,assets} /opt/gearshift
      chmod -R a+rX /opt/gearshift
      ln -s /opt/gearshift/dist/cli/main.js /usr/local/bin/gear
      ssh-keygen -A; systemctl start ssh; mkdir -p .ssh; ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519
      echo 'StrictHostKeyChecking accept-new' > .ssh/config`);
  });
  afterAll(() => host?.close());

  test('gear install, a key and a push give an isolated app that outlives restarts and kills of the service', async () => {
    expect(await sh('gear install')).toContain('gearshift-agent.service is running');
    expect(await sh('gear keys add .ssh/id_ed25519.pub && gear create shop')).toMatch(
      /git remote add gear gear@\S+:shop$/,
    );
    await sh(
      `git init -q -b main shop && cd shop && cat > server.js && git add . &&
      git -c user.name=Test -c user.email=test@example.com commit -qm One && git push gear@localhost:shop main`,
      { input: SERVER },
    );
    expect(await page()).toBe('v1');
    const pids = async () =>
      JSON.parse(await sh('ssh gear@localhost status --json 2>/dev/null')).gears[0].pids;
    const before = await pids();
    expect(await sh(`ps -o user= -p ${before[0]}`)).not.toMatch(/^(root|gear)$/);

    await sh('systemctl stop gearshift-agent');
    expect(await page()).toBe('v1');
    await sh('gear install');
    await sh('systemctl kill --kill-whom=main --signal=KILL gearshift-agent');
    expect(await page()).toBe('v1');
    await expect.poll(pids).toEqual(before);
    const findings = JSON.parse(await sh('gear doctor --json'));
    expect(
      findings
        .filter(({ check }) => ['service', 'ssh', 'isolation'].includes(check))
        .map(({ status }) => status),
    ).toEqual(['ok', 'ok', 'ok']);
    // The user that keys log in as has no way to the administrator's socket.
    expect((await host.sh('runuser -u gear -- gear apps --home /var/lib/gearshift')).output).toContain(
      '(forbidden)',
    );
  });

  test('a build yields to the apps, and is the first to be killed for memory', async () => {
    const output = await sh(
      `cd shop && mkdir -p .gear/action_hooks && cat > .gear/action_hooks/build && git add . &&
      git -c user.name=Test -c user.email=test@example.com commit -qm Two && git push gear@localhost:shop main 2>&1`,
      { input: '#!/bin/sh\necho "$(nice), $(ionice), $(cat /proc/self/oom_score_adj)"\n' },
    );
    expect(output).toContain('10, best-effort: prio 7, 1000');
  });

  test("the apps' unit starts with the agent, and restarts with no process in its own cgroup", async () => {
    await sh('systemctl is-active gearshift-apps && systemctl restart gearshift-apps');
    const cgroups = () =>
      sh('for pid in $(pgrep -f "sleep infinity$"); do grep ^0:: /proc/$pid/cgroup; done | sort');
    await expect
      .poll(cgroups)
      .toBe(
        ['apps', 'builds'].map((name) => `0::/system.slice/gearshift-${name}.service/.control`).join('\n'),
      );
    expect(await page()).toBe('v1');
  });

  test("a daemon that cannot start fails the install, with the daemon's own words", async () => {
    const { status, output } = await host.sh('gear install --director --no-ssh --listen 127.0.0.1:22');
    expect([status, output]).toEqual([1, expect.stringContaining('Cannot listen on 127.0.0.1:22')]);
  });
});
