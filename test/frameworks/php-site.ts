import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appYml, processesOf, succeeded } from '../support/agent.ts';
import { pathWithout } from '../support/php.ts';

const SECRET = '<?php echo "ran-" . "secret"; // sesame';

const PRIVATE = [
  '.env',
  '.hidden/page.php',
  'composer.json',
  'Procfile',
  'docker-compose.yml',
  'vendor/autoload.php',
  'vendor/acme/readme.txt',
  'data/shop.sqlite',
  'dump.sql',
  'lib/db.inc',
  'lib/view.phtml',
  'config.php.bak',
  'config.php~',
  'Upper.PHP',
  'uploads/shell.php',
  'closed folder/notes.txt',
  'closed folder/page.php',
];

export const SITE = {
  ...Object.fromEntries(PRIVATE.map((name) => [name, SECRET])),
  'composer.json': '{"description": "sesame"}',
  Procfile: '# sesame',
  'closed folder/.htaccess': 'Order deny,allow\r\nDeny from all\r\n',
  'index.php': '<?php echo "front ", $_SERVER["REQUEST_URI"];',
  'server.php': `<?php echo json_encode($_SERVER + ['env' => getenv('COLOUR'), 'cached' => (bool) opcache_get_status(false),
    'limit' => ini_get('upload_max_filesize'), 'memory' => ini_get('memory_limit'), 'body' => strlen(file_get_contents('php://input'))]);`,
  'count.php': '<?php session_start(); echo $_SESSION["n"] = ($_SESSION["n"] ?? 0) + 1;',
  'fail.php': '<?php error_log("a line of the app"); missing_function();',
  'later.php': `<?php fastcgi_finish_request(); $data = getenv('GEAR_DATA_DIR'); touch($data . 'later.reached');
    while (!file_exists($data . 'later.open')) usleep(20000); touch($data . 'later.done');`,
  '.user.ini': 'memory_limit = 77M',
  '.well-known/security.txt': 'contact',
  'docs/index.html': 'docs',
  'photo.jpg': SECRET.replace('sesame', ''),
  'module.mjs': '',
  '100% a.txt': 'all',
  ...appYml('shared_paths: [files/]'),
};

const OTHERS = { nginx: /^(caddy|apache2)$/, Caddy: /^(nginx|apache2)$/, Apache: /^(nginx|caddy)$/ };

/** Declares the tests that every web server must pass, on a host that has only `server`. */
export function trySite(server, { sandbox, create }) {
  const deploy = async () => {
    const app = await create(SITE);
    const PATH = pathWithout(OTHERS[server], join(sandbox.root, `${app.name}-programs`));
    succeeded(await app.gear('env', 'set', `PATH=${PATH}`, 'COLOUR=deep "blue"'));
    return { app, output: succeeded(await app.push()).output };
  };
  const serverOf = async (app, path, options?) => JSON.parse((await app.request(path, options)).body);

  test(`behind ${server}, PHP serves its pages and sees the request as the client made it`, async () => {
    const { app, output } = await deploy();
    expect(output).not.toContain(' !  ');
    expect(await app.get('/orders/7?a=b')).toBe('front /orders/7?a=b');
    expect(await app.get('/exports/all.sql')).toBe('front /exports/all.sql');
    expect(await app.get('/docs/')).toBe('docs');
    const { location } = (await app.request('/docs?a=1')).headers;
    expect(new URL(location, `http://${app.host}/docs`).href).toBe(`http://${app.host}/docs/?a=1`);
    expect(await app.get('/.well-known/security.txt')).toBe('contact');
    expect((await app.request('/module.mjs')).headers['content-type']).toContain('javascript');

    const headers = { Host: `${app.host}:8081`, Authorization: 'Bearer abc', 'X-Real-IP': '192.0.2.1' };
    const body = 'x'.repeat(3 << 20);
    const plain = await serverOf(app, '/server.php/more?q=1', {
      method: 'POST',
      headers,
      body,
      localAddress: '127.0.0.9',
    });
    expect(plain).toMatchObject({
      SERVER_SOFTWARE: expect.stringContaining(server),
      HTTP_HOST: `${app.host}:8081`,
      SERVER_NAME: app.host,
      SERVER_PORT: '8081',
      REMOTE_ADDR: '127.0.0.9',
      HTTP_X_FORWARDED_FOR: '127.0.0.9',
      REQUEST_SCHEME: 'http',
      SCRIPT_NAME: '/server.php',
      PATH_INFO: '/more',
      QUERY_STRING: 'q=1',
      HTTP_AUTHORIZATION: 'Bearer abc',
      COLOUR: 'deep "blue"',
      env: 'deep "blue"',
      cached: true,
      limit: '64M',
      memory: '77M',
      body: body.length,
    });
    expect(plain).not.toHaveProperty('HTTPS');
    expect(await app.get('/100%25%20a.txt')).toBe('all');
    for (const method of ['POST', 'GET']) {
      const chunked = await app.request('/server.php', {
        method,
        headers: { 'Transfer-Encoding': 'chunked' },
        body: 'abc',
      });
      // Debian's Caddy must refuse such a body, or php-fpm would wait for the rest of it.
      expect(`${chunked.status} ${chunked.body}`).toMatch(server === 'Caddy' ? /^411|"body":3/ : /"body":3/);
    }

    // This is how the router passes on a request that came over TLS.
    const secure = { host: plain.HOST, port: Number(plain.PORT), headers: { 'X-Forwarded-Proto': 'https' } };
    expect(await serverOf(app, '/server.php', secure)).toMatchObject({
      HTTPS: 'on',
      REQUEST_SCHEME: 'https',
      SERVER_PORT: '443',
    });
    expect((await app.request('/docs', secure)).headers.location).not.toMatch(/^http:/);

    expect(await app.request('/fail.php')).toMatchObject({ status: 500, body: '' });
    await expect.poll(app.logs).toMatch(/a line of the app.*missing_function/s);

    mkdirSync(app.data('shared/files/a'));
    writeFileSync(app.data('shared/files/a/shell.php'), SECRET);
    writeFileSync(app.data('shared/files/a/cat.txt'), 'cat');
    expect(await app.get('/files/a/cat.txt')).toBe('cat');
    const asked = [...PRIVATE, 'files/a/shell.php', 'photo.jpg/x.php'].flatMap((name) => [
      name,
      `${name}/`,
      `${name}/x.php`,
      `docs/../${name}`,
      `/${name}`,
    ]);
    const leaked = [];
    for (const path of asked)
      if (/sesame|ran-secret/.test(await app.get(`/${encodeURI(path)}`))) leaked.push(path);
    expect(leaked).toEqual([]);
    expect(await app.get('/count.php/')).toBe('1');
  });

  test(`behind ${server}, a restart keeps sessions and lets PHP finish, and a dead server is replaced`, async () => {
    const { app } = await deploy();
    const Cookie = (await app.request('/count.php')).headers['set-cookie'][0].split(';')[0];
    const run = () => readdirSync(join(app.home, 'tmp')).filter((name) => name.startsWith('php-server.'));
    const webServers = () =>
      processesOf(join(app.home, 'tmp', run()[0])).filter(({ command }) =>
        /nginx|caddy|apache2/.test(command),
      );
    await app.get('/later.php');
    await app.reached('later');
    const stopped = app.gear('stop');
    await expect.poll(webServers).toEqual([]);
    app.open('later');
    succeeded(await stopped);
    expect(existsSync(app.data('later.done'))).toBe(true);
    expect(run()).toEqual([]);

    succeeded(await app.gear('start'));
    expect((await app.request('/count.php', { headers: { Cookie } })).body).toBe('2');

    const [first] = run();
    const master = processesOf(join(app.home, 'tmp', first)).find(({ command }) =>
      command.startsWith('php-fpm: master'),
    );
    process.kill(master.pid, 'SIGKILL');
    await expect.poll(app.logs).toContain('php-fpm has ended');
    await expect.poll(() => processesOf(join(app.home, 'tmp', first))).toEqual([]);
    await expect.poll(() => app.get()).toBe('front /');
  });
}
