// @module-tag heavy
import { execFileSync } from 'node:child_process';
import { dirname } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { appYml, hook, succeeded } from '../support/agent.ts';
import { canMakeDebian13, FIRST_RUN_MS } from '../support/debian-13.ts';
import { bootGuest, hasQemu } from '../support/guest.ts';
import { containerApp } from '../support/podman.ts';
import { directoryWith } from '../support/temp.ts';

const INSTALL = `mkdir /opt/gearshift; tar -xoC /opt/gearshift; chmod -R a+rX /opt/gearshift
ln -s /opt/gearshift/dist/cli/main.js /usr/local/bin/gear
git config --global user.name Test; git config --global user.email test@example.com
gear install --no-ssh`;

const STACK = `services:
  web: { build: ., ports: ["8000:80"], depends_on: [db] }
  db: { build: ., environment: [PORT=5432] }`;

const APPS_CGROUP = '/system.slice/gearshift-apps.service';
// Emulation makes everything many times slower.
const PATIENCE = { timeout: 1_800_000 };
const POLLING = { timeout: 600_000, interval: 1000 };

describe.skipIf(!canMakeDebian13 || !hasQemu)(
  'in a Debian 13 guest, with cgroup v2 and AppArmor',
  PATIENCE,
  () => {
    let guest;
    const sh = async (script, input?) => succeeded(await guest.sh(script, input)).output;
    const tar = (directory, ...names) =>
      execFileSync('tar', ['-cC', directory, ...names], { maxBuffer: 1 << 30 });
    const page = (app) => sh(`curl -sS http://${app}.localhost`);
    /** Runs a line of shell in the app's web process. */
    const inApp = (app, line) => sh(`curl -sS --data-binary @- http://${app}.localhost/eval`, line);
    const finding = async (name) =>
      JSON.parse((await guest.sh('gear doctor --json')).stdout).find(({ check }) => check === name);

    async function create(app) {
      const settings = { memory_limit: '256M', process_limit: 150 };
      await sh(`git init -q -b main ${app}; cd ${app}; gear create ${app}`);
      const patch = '--unix-socket /var/lib/gearshift/run/agent.sock -X PATCH --data-binary @-';
      await sh(
        `curl -sS --fail-with-body ${patch} http://agent/v1/apps/${app}/config`,
        JSON.stringify(settings),
      );
    }

    const push = (app, files) =>
      guest.sh(
        `cd ${app}; tar -xo; chmod -R +x .; git add .; git commit -qm Change; git push gear main`,
        tar(directoryWith(files), '.'),
      );

    beforeAll(async () => {
      guest = await bootGuest();
      await sh(INSTALL, tar('.', 'package.json', 'dist', 'assets'));
    }, FIRST_RUN_MS);
    afterAll(() => guest?.close());

    describe('an isolated app with limits', () => {
      const { answer } = containerApp();
      const cgroup = async () => (await inApp('plain', 'cat /proc/self/cgroup')).replace('0::', '');
      const limits = async () => sh(`cd /sys/fs/cgroup${await cgroup()}; cat memory.max pids.max`);
      const HOG = 'dd if=/dev/zero of=/dev/null bs=400M count=1';

      test("runs in a cgroup of the apps' unit that has those limits", async () => {
        await sh('echo v1 >/version');
        await create('plain');
        succeeded(await push('plain', { answer, Procfile: 'web: exec busybox nc -ll -p $PORT -e ./answer' }));
        expect(dirname(await cgroup())).toBe(APPS_CGROUP);
        expect(await limits()).toBe(`${256 << 20}\n150`);
        expect((await finding('limits')).status).toBe('ok');
      });

      test('goes on serving when its build runs out of memory', async () => {
        expect((await push('plain', hook('build', HOG))).output).toContain(
          'ran out of memory (memory_limit is 256',
        );
        expect(await page('plain')).toBe('v1');
      });

      test('builds in a cgroup of low weight, within those limits', async () => {
        const own = 'cd /sys/fs/cgroup$(cut -d: -f3 /proc/self/cgroup)';
        const report = `${own}; echo "$(basename "\${PWD%/*}") $(cat ../cpu.weight) $(cat memory.max)"; exit 1`;
        expect((await push('plain', hook('build', report))).output).toContain(
          `gearshift-builds.service 10 ${256 << 20}`,
        );
      });

      test('cannot start more processes than its limit', async () => {
        const forks = 'for n in $(seq 160); do sleep 9999 >/dev/null 2>&1 & done';
        expect((await guest.sh(`gear run -a plain '${forks}'`)).output).toMatch(/fork/i);
      });

      test('keeps running within its limits when systemd and both units restart', async () => {
        const before = await cgroup();
        await sh('systemctl daemon-reexec; systemctl restart gearshift-apps gearshift-agent');
        await expect.poll(async () => (await finding('limits'))?.status, POLLING).toBe('ok');
        expect(await cgroup()).toBe(before);
        expect(await limits()).toBe(`${256 << 20}\n150`);
      });

      test('leaves no cgroup behind', async () => {
        await sh('gear destroy plain --yes');
        expect(await sh(`find /sys/fs/cgroup${APPS_CGROUP} -name 'gear-*'`)).toBe('');
      });
    });

    describe("isolated containers, with podman's default settings", () => {
      test('a container gets its network from pasta, which AppArmor confines, and is within the limits', async () => {
        await create('single');
        succeeded(await push('single', { ...containerApp('EXPOSE 80'), ...appYml('cartridge: container') }));
        expect(await page('single')).toBe('v1');
        expect(await sh('cat /proc/$(pgrep ^pasta\\|^passt)/attr/apparmor/current')).toBe('pasta (enforce)');
        expect(await sh('cat /proc/$(pgrep -xn nc)/cgroup')).toContain(`${APPS_CGROUP}/gear-`);
      });

      test("`gear run` prints only the command's output", async () => {
        expect(await sh('gear run -a single cat /version')).toBe('v1');
        await sh('gear destroy single --yes');
      });

      test("a stack's services find each other by name", async () => {
        await create('stack');
        succeeded(await push('stack', { ...containerApp(), 'compose.yaml': STACK }));
        await expect
          .poll(() => inApp('stack', "printf 'GET / HTTP/1.1\\r\\n\\r\\n' | nc db 5432"), POLLING)
          .toMatch(/v1$/);
      });

      test('a removed stack leaves no process and no runtime directory', async () => {
        const uid = await sh('stat -c %u /proc/$(pgrep -xn nc)');
        await sh('gear destroy stack --yes');
        expect(await sh(`pgrep -au ${uid} || true`)).toBe('');
        expect(await sh('ls /run/user')).not.toContain(uid);
      });

      test('doctor names the setting that denies user namespaces', async () => {
        expect((await finding('containers')).status).toBe('ok');
        await sh('sysctl kernel.unprivileged_userns_clone=0');
        expect((await finding('containers')).fix).toContain('sysctl kernel.unprivileged_userns_clone=1');
      });
    });
  },
);
