// @module-tag slow
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { needs, succeeded } from '../support/agent.ts';
import { bootHost, canBoot } from '../support/booted-host.ts';

const hasPebble = needs('Pebble', ['sh', '-c', 'command -v pebble']);
const ACME = '--acme https://127.0.0.1:14000/dir --acme-ca /etc/pebble.pem --acme-agree-tos';
const UNIT = '/etc/systemd/system/gearshift-agent.service';

const WORLD = `mkdir /opt/gearshift && cp -r /mnt/checkout/{package.json,dist,assets} /opt/gearshift
chmod -R a+rX /opt/gearshift; ln -s /opt/gearshift/dist/cli/main.js /usr/local/bin/gear
echo '127.0.0.1 one.example.com two.example.com' >>/etc/hosts
ssh-keygen -A; systemctl start ssh; mkdir -p .ssh; ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519
echo 'StrictHostKeyChecking accept-new' >.ssh/config
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=pebble -addext subjectAltName=IP:127.0.0.1 \\
  -keyout /etc/pebble.key -out /etc/pebble.pem
echo '{"pebble": {"listenAddress": "127.0.0.1:14000", "httpPort": 80, "tlsPort": 443,
  "certificate": "/etc/pebble.pem", "privateKey": "/etc/pebble.key"}}' >/etc/pebble.json
systemd-run -E PEBBLE_VA_NOSLEEP=1 -E PEBBLE_WFE_NONCEREJECT=0 pebble -config /etc/pebble.json
curl -sS --retry 60 --retry-all-errors --retry-delay 1 --cacert /etc/pebble.pem https://127.0.0.1:14000/dir
gear install ${ACME}; gear keys add .ssh/id_ed25519.pub; gear create shop`;

describe.skipIf(!canBoot || !hasPebble)('on a host that is installed', () => {
  let host;
  const sh = async (script) => succeeded(await host.sh(script)).output;
  const failure = async (script) => {
    const { status, output } = await host.sh(script);
    expect(status).not.toBe(0);
    return output;
  };
  beforeAll(async () => {
    host = await bootHost();
    await sh(WORLD);
  });
  afterAll(() => host?.close());

  test('an account with no contact address gets more than one certificate', async () => {
    for (const domain of ['one.example.com', 'two.example.com']) {
      await sh(`gear domains add ${domain} -a shop`);
      await expect.poll(() => sh('gear certs')).toMatch(new RegExp(`${domain} +(valid|failed)`));
    }
    expect(await sh('gear certs')).not.toContain('failed');
  });

  test('flags that do not go together are refused before the service is touched', async () => {
    const state = () => sh(`cat ${UNIT}; systemctl show --property MainPID gearshift-agent`);
    const before = await state();
    expect(await failure('gear install --acme https://127.0.0.1:14000/dir')).toContain('--acme-agree-tos');
    expect(await state()).toBe(before);
  });

  test('an install whose daemon does not start gives the service back as it was', async () => {
    const before = await sh(`cat ${UNIT}`);
    const output = await failure('GEAR_ALLOW_PLAIN_TEXT=1 gear install --tls-cert /no.pem --tls-key /no.key');
    expect(output).toContain('No longer set: --acme, --acme-ca, --acme-agree-tos.');
    expect(output).toContain('Cannot use /no.pem');
    expect(await sh(`test ! -e /etc/gearshift/agent.env; cat ${UNIT}`)).toBe(before);
    expect(await sh('gear apps')).toContain('shop');
  });

  test('an agent starts from a directory that its user may not enter, as after sudo -u', async () => {
    await sh('useradd --create-home ada; mkdir -m 700 closed');
    const asAda = 'cd closed; runuser -u ada -- gear';
    await sh(`: >ada.log; ${asAda} agent --listen 127.0.0.1:0 --http 127.0.0.1:0 >/root/ada.log 2>&1 &`);
    await expect.poll(() => sh('cat ada.log')).toMatch(/is ready|error/);
    expect(await sh('cat ada.log')).toContain('is ready');
    await sh('gear create blog --home /home/ada/.gearshift');
    await sh(`${asAda} down --home /home/ada/.gearshift`);
  });

  test('a key that may not do something is told how to get one that may', async () => {
    expect(await failure('ssh gear@localhost env list')).toMatch(
      /the key has deploy.*gear keys add FILE --scope admin/s,
    );
  });

  test('no one is told to start a second agent beside the service', async () => {
    expect(await failure('runuser -u nobody -- gear apps')).toContain('with sudo');
    await sh('systemctl stop gearshift-agent');
    expect(await failure('gear apps')).toContain('systemctl start gearshift-agent');
    expect(await failure('ssh gear@localhost apps')).toContain('Ask its operator');
  });
});
