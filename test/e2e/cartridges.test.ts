import { chmodSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appYml, hook, NODE_APP, SERVER, succeeded, useAgent, version } from '../support/agent.ts';
import { entriesOf, tarOf } from '../support/archives.ts';
import { withDependency } from '../support/dependency.ts';
import { directoryWith } from '../support/temp.ts';

const { sandbox, create, deploy, binary } = useAgent({ usesRegistry: true });
const INSTALLING = 'Installing dependencies';
const GREETING = 'node_modules/greeting/index.js';

const greeting = (app) => app.evaluate("return require('greeting')");
const inEach = async (app, read) =>
  (await app.deployments()).map(({ dir }) => read(join(app.home, 'app-deployments', dir, 'repo', GREETING)));
const wordIn = (path) => /'(.*)'/.exec(readFileSync(path, 'utf8'))[1];

test('dependencies are installed again only when they change or a clean build is forced', {
  tags: 'slow',
}, async () => {
  const app = await create(withDependency('hello'));
  expect(succeeded(await app.push()).output).toContain(INSTALLING);
  expect((await app.release(version('v2'))).output).not.toContain(INSTALLING);
  expect([await greeting(app), (await app.gear('run', 'greet')).stdout]).toEqual(['hello', 'hello']);
  expect(new Set(await inEach(app, (path) => statSync(path).ino)).size).toBe(1);
  expect(wordIn(join(app.home, 'app-root/dependencies', GREETING))).toBe('hello');

  const [{ id }] = await app.deployments();
  const clean = succeeded(await app.gear('deploy', 'main', '--force-clean-build', '--json'));
  expect([clean.stderr, JSON.parse(clean.stdout).id]).toEqual([expect.stringContaining(INSTALLING), id]);

  expect((await app.release(withDependency('howdy'))).output).toContain(INSTALLING);
  expect(await greeting(app)).toBe('howdy');
  succeeded(await app.gear('rollback'));
  expect(await greeting(app)).toBe('hello');
});

test('another version of Node means another install', { tags: 'slow' }, async () => {
  const app = await deploy(withDependency('hello'));
  const bin = directoryWith({
    node: `#!/bin/sh\n[ "$1" = --version ] && echo v99.0.0 || exec '${process.execPath}' "$@"\n`,
  });
  chmodSync(join(bin, 'node'), 0o755);
  succeeded(await app.gear('env', 'set', `PATH=${bin}:${process.env.PATH}`));
  expect((await app.release(version('v2'))).output).toContain(INSTALLING);
});

test('a hook that patches a dependency in place changes its own deployment and no other', {
  tags: 'slow',
}, async () => {
  const app = await deploy(withDependency('hello'), { standby_seconds: 0 });
  // The same size, and the time put back: nothing but the contents shows the change.
  const patch = (word) =>
    `touch -r ${GREETING} "$GEAR_TMP_DIR/t"; printf "module.exports = '${word}';" 1<> ${GREETING}; touch -r "$GEAR_TMP_DIR/t" ${GREETING}`;
  await app.release({ ...version('v2'), ...hook('build', patch('built')) });
  await app.release({ '.gear': null, ...version('v3'), ...hook('deploy', patch('later')) });
  const { output } = await app.release({ '.gear': null, ...version('v4') });
  expect(output).not.toContain(INSTALLING);

  // At rest, even these share the files that they have not changed.
  const unpatched = (path) => statSync(path.replace('index.js', 'greet.js')).ino;
  await expect.poll(async () => new Set(await inEach(app, unpatched)).size).toBe(1);
  expect(await inEach(app, wordIn)).toEqual(['hello', 'later', 'built', 'hello']);
  succeeded(await app.gear('rollback'));
  expect(await greeting(app)).toBe('later');
  expect(await inEach(app, wordIn)).toEqual(['hello', 'later', 'built', 'hello']);
});

test('a running app cannot write to the files that it shares, unless it asks for its own', {
  tags: 'slow',
}, async () => {
  const app = await deploy(withDependency('hello'));
  await app.release(version('v2'));
  const write = `fs.writeFileSync('${GREETING}', "'mine'"); return 'written'`;
  expect(await app.evaluate(write)).toBe('EACCES');
  await app.release(appYml('writable_dependencies: true'));
  expect(await app.evaluate(write)).toBe('written');
  expect(await inEach(app, wordIn)).toEqual(['mine', 'hello', 'hello']);
});

test('an app whose code runs only in its build shares its dependencies from the start, whatever that build did to them', {
  tags: 'slow',
}, async () => {
  const app = await deploy({ ...withDependency('hello'), ...hook('build', 'true') });
  const builds = [
    'true',
    `echo "module.exports = 'built';" > ${GREETING}`,
    `ln ${GREETING} kept.js`,
    `echo "module.exports = 'again';" > ${GREETING}`,
    'mkdir node_modules/.extra && chmod 700 node_modules/*/',
    'test ! -e node_modules/.extra',
  ];
  await app.configure({ keep_deployments: 9 });
  for (const [index, script] of builds.entries()) {
    const { output } = await app.release({ ...version(`v${index + 2}`), ...hook('build', script) });
    expect(output).not.toContain(INSTALLING);
    expect(await app.evaluate(`fs.appendFileSync('${GREETING}', '//')`)).toBe('EACCES');
  }
  expect(await inEach(app, wordIn)).toEqual(['hello', 'hello', 'again', 'hello', 'built', 'hello', 'hello']);
  expect(new Set(await inEach(app, (path) => statSync(path.replace('index.js', 'greet.js')).ino)).size).toBe(
    1,
  );
  for (const { id } of await app.deployments()) succeeded(await app.gear('verify', id));
});

test("an artifact's dependencies are shared too, and its hooks and scripts change no other deployment's", {
  tags: 'slow',
}, async () => {
  const app = await binary();
  const files = {
    ...NODE_APP,
    [GREETING]: "module.exports = 'hello';",
    'node_modules/tool/job': 'echo job\r\n',
    'node_modules/tool/large': Buffer.alloc(2 << 20, 'a'),
    'dependencies/of-the-app/notes': 'its own',
  };
  const deployWith = async (name, more, ...entries) =>
    succeeded(
      await app.pipe(
        tarOf([...entriesOf({ ...files, ...version(name), ...more }), ...entries]),
        'deploy',
        '-',
      ),
    );
  const append = (path) => app.evaluate(`fs.appendFileSync('${path}', ''); return 'written'`);
  await deployWith('v1');
  await deployWith('v2');
  for (const name of ['index.js', '../tool/large'])
    expect(new Set(await inEach(app, (path) => statSync(join(path, '..', name)).ino)).size).toBe(1);
  expect([await append(GREETING), await append('dependencies/of-the-app/notes')]).toEqual([
    'EACCES',
    'written',
  ]);

  await deployWith(
    'v3',
    {},
    { path: '.gear/cron/daily/job', type: 'SymbolicLink', linkpath: '../../../node_modules/tool/job' },
  );
  expect(app.file('app-root/repo/node_modules/tool/job')).toBe('echo job\n');
  await deployWith('v4', hook('prepare', `echo "module.exports = 'ready';" > ${GREETING}`));
  await deployWith('v5');
  expect(await inEach(app, wordIn)).toEqual(['hello', 'ready', 'hello', 'hello', 'hello']);
  for (const { id } of await app.deployments()) succeeded(await app.gear('verify', id));
  await deployWith('v6', hook('deploy', `echo "module.exports = 'later';" > ${GREETING}`));
  expect(await inEach(app, wordIn)).toEqual(['later', 'hello', 'ready', 'hello', 'hello']);
});

test('a change forced on a shared file does not reach the next deployment', { tags: 'slow' }, async () => {
  const app = await deploy(withDependency('hello'));
  await expect.poll(() => readdirSync(join(app.home, 'cache'))).toContain('spare');
  await expect.poll(() => readdirSync(join(app.home, 'cache/spare'))).toEqual(['linked']);
  const path = join(app.home, 'app-root/repo', GREETING);
  chmodSync(path, 0o644);
  writeFileSync(path, "module.exports = 'hacky';");
  chmodSync(path, 0o444);
  await app.release(version('v2'));
  expect(await greeting(app)).toBe('hello');
});

test("the build script and the app's own install scripts run on every deploy, with devDependencies", {
  tags: 'slow',
}, async () => {
  const files = withDependency('hello', {
    postinstall: `echo "$(cat name) [$NODE_ENV]" > installed; echo //patched >> ${GREETING}`,
    build: 'greet > built',
  });
  files['package.json'] = files['package.json'].replace('dependencies', 'devDependencies');
  const app = await deploy({ ...files, name: 'one' });
  await app.release({ name: 'two' });
  expect([app.file('app-root/repo/installed'), app.file('app-root/repo/built')]).toEqual([
    'two []\n',
    'hello\n',
  ]);
  expect(await inEach(app, (path) => readFileSync(path, 'utf8').match(/patched/g).length)).toEqual([1, 1]);
  expect(app.file('app-root/repo/package.json')).toBe(files['package.json']);
});

test.for([
  ['npm', 'npm ci', ['npm', 'install', '--package-lock-only']],
  ['pnpm', 'pnpm install', ['npx', '--yes', 'pnpm@10', 'install', '--lockfile-only']],
  ['yarn', 'yarn install', ['npx', '--yes', 'yarn@1', 'install']],
])(
  'a workspace with a %s lock file is installed by that tool, once, and links to its own code',
  { tags: 'slow' },
  async ([tool, command, lock]) => {
    const files = withDependency('hello');
    const json = JSON.parse(files['package.json']);
    const dependencies = { ...json.dependencies, words: tool === 'pnpm' ? 'workspace:*' : '1.0.0' };
    const app = await create({
      ...files,
      '.gitignore': 'node_modules',
      'package.json': JSON.stringify({ ...json, private: true, dependencies, workspaces: ['packages/*'] }),
      ...(tool === 'pnpm' && { 'pnpm-workspace.yaml': 'packages: [packages/*]' }),
      'packages/words/package.json': '{"name": "words", "version": "1.0.0"}',
      'packages/words/index.js': "module.exports = 'one'",
    });
    succeeded(await sandbox.run(lock, { cwd: app.path }));
    expect((await app.release({})).output).toContain(`${INSTALLING} with ${String(command)}`);
    expect((await app.release({ 'packages/words/index.js': "module.exports = 'two'" })).output).not.toContain(
      INSTALLING,
    );
    expect(await app.evaluate("return [require('greeting'), require('words')]")).toBe('hello,two');
    expect((await app.gear('run', 'greet')).stdout).toBe('hello');
  },
);

test('a Node app starts by its Procfile, its start script, its main or server.js, in that order', {
  tags: 'slow',
}, async () => {
  const named = (name) => SERVER.replace("'v1'", `'${name}'`);
  const app = await deploy({
    'server.js': named('server'),
    'lib/main.js': named('main'),
    'a.js': named('start'),
    'b.js': named('procfile'),
  });
  const served = [await app.get()];
  for (const files of [
    { 'package.json': '{"main": "lib/main"}' },
    { 'package.json': '{"main": "lib/main", "scripts": {"prestart": "cp a.js c.js", "start": "node c.js"}}' },
    { Procfile: 'web: node b.js' },
  ]) {
    await app.release(files);
    served.push(await app.get());
  }
  expect(served).toEqual(['server', 'main', 'start', 'procfile']);
});

test('a Procfile runs a server in any language', async () => {
  const perl = `use IO::Socket::INET;
    my $server = IO::Socket::INET->new(LocalAddr => "$ENV{HOST}:$ENV{PORT}", Listen => 9) or die $!;
    $SIG{PIPE} = 'IGNORE';
    while (my $client = $server->accept) { while (<$client>) { last if /^\\r$/ } print $client "HTTP/1.0 200 OK\\r\\n\\r\\nperl" }`;
  const app = await deploy({ Procfile: 'web: perl server.pl', 'server.pl': perl });
  expect(await app.get()).toBe('perl');
});

test('a static site serves its files and nothing else', async () => {
  const app = await create({
    'index.html': 'v1',
    'docs/index.html': 'docs',
    'about.html': 'about',
    'a b.css': 'p {}',
    '.env': 'secret',
    '.well-known/id': 'me',
    '404.html': 'lost',
  });
  symlinkSync('../../../state.json', join(app.path, 'leak'));
  await app.release({});
  const served = async (path) =>
    ((answer) => `${answer.status} ${answer.headers.location ?? answer.body}`)(await app.request(path));
  const expected = {
    '/?q=1': '200 v1',
    '/docs': '301 /docs/',
    '/docs/': '200 docs',
    '/about': '200 about',
    '/a%20b.css': '200 p {}',
    '/.well-known/id': '200 me',
    ...Object.fromEntries(
      ['/.env', '/%2eenv', '/leak', '/../metadata.json', '/%00', '/%zz', '/nope'].map((path) => [
        path,
        '404 lost',
      ]),
    ),
  };
  for (const [path, answer] of Object.entries(expected))
    expect([path, await served(path)]).toEqual([path, answer]);

  const conditional = { headers: { 'If-None-Match': (await app.request()).headers.etag } };
  expect((await app.request('/', conditional)).status).toBe(304);
  await app.release({ 'index.html': 'v2' });
  expect((await app.request('/', conditional)).body).toBe('v2');
});

test("a front-end project with a build script and no server is served from the build's output", async () => {
  const app = await deploy({
    'package.json': '{"scripts": {"build": "mkdir dist && printf built > dist/index.html"}}',
    'index.html': 'template',
  });
  expect(await app.get()).toBe('built');
});

test('the example site deploys', { tags: 'slow' }, async () => {
  expect(await (await deploy({}, {}, 'examples/site')).get()).toContain('A static site');
});

test('a server whose entry file is missing is refused, and not published as a site', async () => {
  const app = await create({ 'package.json': '{"main": "index.js"}', 'app.js': SERVER, 'index.html': '' });
  expect((await app.push()).output).toContain('no_cartridge');
});
