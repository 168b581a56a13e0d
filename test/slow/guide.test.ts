// @module-tag slow
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { needs, SERVER, succeeded } from '../support/agent.ts';
import { bootHost, canBoot } from '../support/booted-host.ts';

const hasPebble = needs('Pebble', ['sh', '-c', 'command -v pebble']);

// The host has only loopback, so its packages are this machine's and its authority is Pebble.
const WORLD = `echo '127.0.0.1 shop.example.com' >>/etc/hosts
ssh-keygen -A; systemctl start ssh
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=pebble -addext subjectAltName=IP:127.0.0.1 \\
  -keyout /etc/pebble.key -out /etc/pebble.pem
echo '{"pebble": {"listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000", "httpPort": 80,
  "tlsPort": 443, "certificate": "/etc/pebble.pem", "privateKey": "/etc/pebble.key"}}' >/etc/pebble.json
systemd-run -E PEBBLE_VA_NOSLEEP=1 -E PEBBLE_WFE_NONCEREJECT=0 pebble -config /etc/pebble.json
tar czf gearshift-0.1.0.tgz -C /mnt/checkout --transform 's,^,package/,' package.json dist assets
mkdir -p .ssh; ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519; cp .ssh/id_ed25519.pub alice.pub
echo 'StrictHostKeyChecking accept-new' >.ssh/config
git config --global user.name Test; git config --global user.email test@example.com
git init -q -b main shop; cat >shop/server.js; git -C shop add .; git -C shop commit -qm One`;

function blocksOf(page) {
  return [...readFileSync(`docs/${page}.md`, 'utf8').matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) =>
    block
      .replace(/^apt-get .*/m, '')
      .replaceAll('--acme letsencrypt', '--acme https://127.0.0.1:14000/dir --acme-ca /etc/pebble.pem')
      .replaceAll('sha256//…', '"$(gear pin --home "$DAEMON")"'),
  );
}

describe.skipIf(!canBoot || !hasPebble)('on a new host', () => {
  let host;
  const env = {
    CURL_CA_BUNDLE: '/root/authority.pem',
    DAEMON: '/var/lib/gearshift',
    npm_config_prefix: '/usr/local',
  };
  const sh = async (script, more = {}, input = '') =>
    succeeded(await host.sh(`set -o pipefail\n${script}`, { env: { ...env, ...more }, input })).stdout;
  const page = (domain = 'shop.example.com') => sh(`curl -sSL http://${domain}`);
  const [install, push, openApi, fleet] = blocksOf('production');

  async function newHost() {
    await host?.close();
    host = await bootHost();
    await sh(WORLD, {}, SERVER);
    await sh(
      'curl -sS --retry 30 --retry-all-errors --retry-delay 1 --cacert /etc/pebble.pem -o authority.pem https://127.0.0.1:15000/roots/0',
    );
  }
  beforeAll(newHost);
  afterAll(() => host?.close());

  test('the production guide takes a new host to an app that is served over TLS', async () => {
    await sh(install);
    await expect.poll(() => sh('gear certs -a shop')).toContain(' valid ');
    expect(await sh(`cd shop\n${push}`)).toBe('v1');
    expect(
      await sh('curl -sSL -o /dev/null -w "%{http_version} %{url_effective}" http://shop.example.com'),
    ).toBe('2 https://shop.example.com/');

    const token = 'GEAR_TOKEN=$(gear token create --scope admin) XDG_CONFIG_HOME=/tmp/alice';
    await sh(openApi.replace('gear login', `${token} $&`));
    expect(await sh('gear apps', { XDG_CONFIG_HOME: '/tmp/alice' })).toContain('https://shop.example.com');
  });

  test('each recipe for CI deploys', async () => {
    const [addKey, pushJob, artifactJob, addToken, inSteps, withCurl] = blocksOf('ci');
    const KNOWN_HOSTS = (await sh(addKey)).split('\n').at(-1);
    const secrets = { KNOWN_HOSTS, DEPLOY_KEY: await sh('cat ci-key; rm .ssh/id_ed25519') };
    const build = (name) =>
      sh(
        `mkdir -p build; sed "s/'v.'/'${name}'/" shop/server.js >build/server.js; tar czf api.tar.gz -C build .`,
      );
    await sh(
      `cd shop; sed -i s/v1/v2/ server.js; git commit -qam Two; git checkout -q --detach\n${pushJob}`,
      secrets,
    );
    expect(await page()).toBe('v2');
    await build('v3');
    await sh(
      `gear config -a shop deployment_type binary\n${pushJob.replace(/^git push .*/m, artifactJob)}`,
      secrets,
    );
    expect(await page()).toBe('v3');

    await sh('gear create api --type binary');
    const [GEAR_TOKEN, GEAR_PIN] = (await sh(addToken)).split('\n');
    for (const [name, job] of Object.entries({ v4: inSteps, v5: withCurl })) {
      await build(name);
      await sh(job, { GEAR_URL: 'https://shop.example.com:7700', GEAR_TOKEN, GEAR_PIN });
      expect(await page('api.localhost')).toBe(name);
    }
  });

  test("the guide's fleet comes together", async () => {
    await newHost();
    await sh(`${install.match(/^npm .*/m)[0]}
for n in 1 2; do ip address add 10.0.0.$n/32 dev lo; done`);
    const lines = fleet.replace(/^gear token create.*/m, 'token=$($&)').replace('gear_…', '$token');
    await sh(lines, { DAEMON: '/var/lib/gearshift-director' });
    await sh(
      'gear keys add alice.pub; gear create shop --gears 2; gear domains add shop.example.com -a shop',
    );
    await sh('git -C shop push gear@shop.example.com:shop main');
    await expect.poll(() => sh('curl -sS https://shop.example.com')).toBe('v1');
    expect(await sh('gear doctor')).toMatch(/^ok +agents +1 agent/m);
  });
});
