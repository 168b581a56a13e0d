import { once } from 'node:events';
import { mkdirSync, readdirSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { allocateAddress } from '../../src/supervise/address.ts';
import { send } from '../../tools/http.ts';
import { expectOnly, helpers, install, kill } from '../router/releases.ts';
import { issue, openHttp2, ROOT, sendSecurely, servedSerial } from '../router/secure.ts';
import { api, json, needs, succeeded, useAgent } from '../support/agent.ts';
import { ownFleet, scaledApp } from '../support/fleet.ts';

const { port } = await allocateAddress();
const flags = ['--https', `127.0.0.1:${port}`, '--max-header-size', '8K'];
const { sandbox, create, deploy } = useAgent({ flags });
const hasCurl = needs('curl', ['curl', '--version']);

function file(name, contents) {
  writeFileSync(join(sandbox.root, name), contents);
  return join(sandbox.root, name);
}
const certificatesOf = (app) => api(sandbox, 'GET', `/v1/apps/${app.name}/certificates`);
const upload = (app, { chain, key }, daemon = sandbox) =>
  api(daemon, 'POST', `/v1/apps/${app.name}/certificates`, { certificate: chain, key });

test.runIf(hasCurl)(
  'an app with several domains and a wildcard certificate is served over HTTP/2, and plain requests are sent there',
  async () => {
    const [app, other] = [await deploy(), await create({}, { domains: 'other.shop.test' })];
    const added = await json(app.gear('domains', 'add', 'A.shop.test.', 'bücher.test', '--json'));
    expect(added.map(({ url }) => url)).toEqual(
      ['a.shop.test', 'xn--bcher-kva.test'].map((name) => `http://${name}:${sandbox.httpPort}`),
    );
    expect((await app.gear('domains', 'add', 'other.shop.test')).stderr).toContain(
      `belongs to the app ${other.name}`,
    );

    const pair = await issue(['*.shop.test']);
    // As a vendor's bundle may come: in reverse, with text between, and saved on Windows.
    const bundle = `\ufeff${pair.intermediate}subject=shop\n${pair.leaf}`.replaceAll('\n', '\r\n');
    const { stdout } = succeeded(
      await app.gear('certs', 'add', file('chain.pem', bundle), file('key.pem', pair.key)),
    );
    expect(stdout).toMatch(/a\.shop\.test +valid +\w{8} +upload +20/);
    expect((await app.status()).url).toBe(`https://a.shop.test:${port}`);
    const curl = [
      'curl',
      '-sSL',
      '--noproxy',
      '*',
      '--connect-to',
      '::127.0.0.1:',
      '--cacert',
      file('root.pem', ROOT),
    ];
    expect(
      (
        await sandbox.run([
          ...curl,
          '-w',
          ' %{http_version} %{scheme}',
          `http://a.shop.test:${sandbox.httpPort}`,
        ])
      ).output,
    ).toMatch(/^v1 2 https$/i);

    await api(sandbox, 'POST', `/v1/apps/${app.name}/domains`, { domains: ['b.shop.test'] });
    expect(await servedSerial(port, 'b.shop.test')).toBe(pair.serial);
    await expect(servedSerial(port, 'other.shop.test')).rejects.toThrow(/handshake failure/);
    succeeded(await app.gear('domains', 'remove', 'b.shop.test'));
    await expect(servedSerial(port, 'b.shop.test')).rejects.toThrow(/handshake failure/);

    const plain = (headers = {}) => app.request('/', { headers: { Host: 'a.shop.test', ...headers } });
    await app.configure({ https_redirect: 'no' });
    expect([(await plain()).body, (await plain({ Big: 'x'.repeat(9000) })).status]).toEqual(['v1', 431]);

    const folder = join(sandbox.home, 'certificates');
    expect(readdirSync(folder).map((name) => statSync(join(folder, name)).mode & 0o777)).toEqual([0o600]);
    await api(sandbox, 'DELETE', `/v1/apps/${app.name}`);
    expect(readdirSync(folder)).toEqual([]);
  },
);

test('a certificate that cannot be served is refused with the cause, and the old one stays', async () => {
  const app = await create({}, { domains: 'shop.test' });
  const [good, next] = [await issue(['shop.test']), await issue(['shop.test'])];
  await upload(app, good);
  for (const [pair, cause] of [
    [{ ...next, key: good.key }, 'does not belong'],
    [{ ...next, chain: next.chain.slice(0, -100) }, 'cut short'],
    [{ ...next, chain: next.key }, 'no certificate'],
    [{ ...next, key: '' }, 'No private key'],
    [{ ...next, key: next.key.replaceAll('PRIVATE', 'ENCRYPTED PRIVATE') }, 'passphrase'],
    [await issue(['shop.test'], -1), 'expired'],
    [await issue(['*.shop.test']), 'has only shop.test'],
  ])
    expect((await upload(app, pair)).error).toMatchObject({
      code: 'invalid_input',
      message: expect.stringContaining(cause),
    });
  expect(await servedSerial(port, 'shop.test')).toBe(good.serial);

  const [{ id }, ...others] = await upload(app, { chain: next.key + next.chain });
  expect([await servedSerial(port, 'shop.test'), others]).toEqual([next.serial, []]);
  expect(await json(app.gear('certs', 'remove', id, '--json'))).toMatchObject([{ state: 'none' }]);
  await expect(servedSerial(port, 'shop.test')).rejects.toThrow(/handshake failure/);
});

test("files on the host are reloaded when certbot swaps their links, and only the daemon's administrator may name them", {
  tags: 'slow',
}, async () => {
  const app = await create({}, { domains: 'shop.test' });
  const live = join(sandbox.root, 'live');
  mkdirSync(live);
  let version = 0;
  const link = (name, contents) => {
    symlinkSync(file(`${name}${++version}.pem`, contents), join(live, 'new'));
    renameSync(join(live, 'new'), join(live, name));
    return join(live, name);
  };
  const [first, second] = [await issue(['shop.test']), await issue(['shop.test'])];
  const paths = [link('fullchain', first.chain), link('privkey', first.key)];
  const { token } = await api(sandbox, 'POST', '/v1/tokens', { scope: 'admin', app: app.name });
  const env = { GEAR_URL: `http://127.0.0.1:${sandbox.apiPort}`, GEAR_TOKEN: token };
  const command = ['certs', 'add', '--watch', ...paths, '-a', app.name];
  expect((await sandbox.gear(command, { env })).stderr).toContain('(forbidden)');
  succeeded(await sandbox.gear(command));

  link('fullchain', second.chain);
  await expect
    .poll(() => certificatesOf(app))
    .toMatchObject([{ state: 'valid', error: expect.stringContaining('does not belong') }]);
  expect(await servedSerial(port, 'shop.test')).toBe(first.serial);
  link('privkey', second.key);
  await expect.poll(() => servedSerial(port, 'shop.test')).toBe(second.serial);
  expect(await certificatesOf(app)).toMatchObject([{ source: 'files', error: null }]);

  link('fullchain', 'broken');
  await sandbox.stopAgent('SIGKILL');
  await kill(helpers(sandbox, 'router')[0]);
  await sandbox.startAgent(...flags);
  expect(await servedSerial(port, 'shop.test')).toBe(second.serial);
});

test('HTTPS comes back with a killed router, and an upgrade refuses no connection and ends no stream', {
  tags: 'slow',
}, async () => {
  const app = await deploy(undefined, { domains: 'shop.test' });
  await upload(app, await issue(['shop.test']));
  await kill(helpers(sandbox, 'router')[0]);
  await expect.poll(async () => (await sendSecurely(port, 'shop.test')).body).toBe('v1');

  const client = openHttp2(port, 'shop.test');
  const [waiting, told] = [client.ask({ ':path': '/until/upgraded' }), once(client, 'goaway')];
  await app.reached('upgraded');
  const answers = new Set();
  let upgraded = false;
  const connecting = (async () => {
    for (let turn = 0; !upgraded && turn < 20_000; turn++)
      answers.add(
        (await sendSecurely(port, 'shop.test', { method: 'POST' }).catch(({ code }) => ({ body: code })))
          .body,
      );
  })();
  await sandbox.stopAgent('SIGTERM');
  const release = install(sandbox);
  await sandbox.startAgent(...flags);
  await told;
  app.open('upgraded');
  expect((await waiting).body).toBe('v1');
  await expectOnly(sandbox, 'router', release);
  upgraded = true;
  await connecting;
  expect([...answers]).toEqual(['v1']);
});

test("maintenance answers 503 with a message as text, or with the user's own page, and deploys go on behind it", async () => {
  const app = await deploy();
  succeeded(await app.gear('maintenance', 'on', '-m', '<script>Zurück um 3</script>', '--retry-after', '60'));
  const { status, headers, body } = await app.request('/orders/1', { method: 'POST', body: 'x' });
  expect([status, headers['retry-after'], headers['content-type']]).toEqual([
    503,
    '60',
    'text/html; charset=utf-8',
  ]);
  expect(body).toContain('&#60;script&#62;Zurück um 3');
  await app.commitVersion('v2');
  succeeded(await app.push());
  succeeded(
    await app.gear(
      'maintenance',
      'on',
      '--page',
      file('page.html', Buffer.from('\ufeff<h1>休止中</h1>', 'utf16le')),
    ),
  );
  expect(await app.request()).toMatchObject({ status: 503, body: '<h1>休止中</h1>' });
  succeeded(await app.gear('maintenance', 'off'));
  expect([await app.get(), app.lines('orders.log')]).toEqual(['v2', []]);
});

test("a director's edge serves a scaled app over HTTPS, and its maintenance page is also at each gear's port", {
  tags: 'slow',
}, async () => {
  const fleet = await ownFleet(1);
  const { port: edge } = await allocateAddress();
  await fleet.director.stopAgent('SIGTERM');
  await fleet.director.startAgent('--https', `127.0.0.1:${edge}`, '--public-https-port', '443');
  const app = await scaledApp(fleet, 'shop', 2, {
    'package.json': '{}',
    'server.js': `require('http').createServer(({ headers }, response) =>
      response.end(headers['x-forwarded-proto'] + headers['x-forwarded-port'])).listen(process.env.PORT)`,
  });
  succeeded(await app.push());
  await upload(app, await issue([app.host]), fleet.director);
  const client = openHttp2(edge, app.host);
  expect((await client.ask()).body).toBe('https443');
  expect((await app.request('/a')).headers.location).toBe('https://shop.localhost/a');

  await app.call('PUT', '/maintenance', { page: 'Soon.' });
  expect(await client.ask()).toMatchObject({ status: 503, body: 'Soon.' });
  const gears = await app.gears();
  for (const { address } of gears)
    expect(await send({ port: Number(address.split(':')[1]) })).toMatchObject({ status: 503, body: 'Soon.' });
  expect(gears.map(({ healthy, in_rotation }) => healthy && in_rotation)).toEqual([true, true]);
  await app.call('DELETE', '/maintenance');
  expect((await client.ask()).body).toBe('https443');
});
