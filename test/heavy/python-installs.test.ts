// @module-tag heavy
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { withTool } from '../frameworks/python-projects.ts';
import { generated } from '../frameworks/trial.ts';
import { json, needs, succeeded, useAgent } from '../support/agent.ts';
import { directoryWith } from '../support/temp.ts';

const { sandbox, create, binary } = useAgent({ usesRegistry: true });

const WSGI = `import importlib.metadata, json, platform
def application(environ, respond):
    respond("200 OK", [])
    packages = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    return [json.dumps({**packages, "python": platform.python_version()}).encode()]
`;
const versions = async (app) => JSON.parse(await app.get());
const project = (more = '') =>
  `[project]\nname = "shop"\nversion = "1"\nrequires-python = ">=3.11"\ndependencies = ["six==1.15.0"]\n${more}`;
const GROUP = '[dependency-groups]\ndev = ["iniconfig"]\nprod = ["idna"]\n';
const POETRY = `[tool.poetry]\nname = "shop"\nversion = "1"\ndescription = ""\nauthors = []\n[tool.poetry.dependencies]\npython = "^3.11"\nsix = "==1.15.0"\n[tool.poetry.group.dev.dependencies]\niniconfig = "*"\n[tool.poetry.group.prod.dependencies]\nidna = "*"\n`;
const PIPFILE = `[packages]\nsix = "==1.15.0"\n[dev-packages]\niniconfig = "*"\n[scripts]\nserve = "gunicorn wsgi"\n`;
const write = (file, text) => `cat > ${file} <<'END'\n${text}\nEND\n`;

let uvPath: string;
beforeAll(async () => {
  uvPath = join(await generated('python3 -m pip install --quiet --target . uv==0.9.5'), 'bin');
}, 300_000);

/** Gives one app uv. The host has none. */
const withUv = (app, path = process.env.PATH, ...more) =>
  app.gear('env', 'set', `PATH=${uvPath}:${path}`, 'UV_PYTHON_DOWNLOADS=never', ...more).then(succeeded);

// Each project is locked at an old release of six, and then allows any: only its lock file gives that release.
test.for([
  ['uv', 'uv==0.9.5', 'pyproject.toml', project(GROUP), 'uv lock', 'uv run --frozen gunicorn wsgi'],
  [
    'Poetry 1',
    'poetry==1.8.5',
    'pyproject.toml',
    POETRY,
    'poetry lock --no-update',
    'poetry run gunicorn wsgi',
  ],
  ['Poetry 2', 'poetry==2.2.1', 'pyproject.toml', project(GROUP), 'poetry lock', 'poetry run gunicorn wsgi'],
  [
    'PDM',
    'pdm==2.29.4 hishel==1.4.0',
    'pyproject.toml',
    project(GROUP),
    'pdm lock --update-reuse',
    'pdm run gunicorn wsgi',
  ],
  [
    'Pipenv',
    'pipenv==2025.0.4',
    'Pipfile',
    PIPFILE,
    'test -e Pipfile.lock || pipenv lock',
    'pipenv run serve',
  ],
  [
    'pylock.toml',
    'uv==0.9.5',
    'pyproject.toml',
    project(GROUP),
    'uv export -q --no-dev -o pylock.toml',
    'gunicorn wsgi',
  ],
])(
  '%s: the locked versions are installed once, with no dev group, and a stale lock is refused',
  { timeout: 900_000 },
  async ([name, tool, file, text, lock, web]) => {
    const outside = 'export VIRTUAL_ENV="$PWD/../tool" PIPENV_VERBOSITY=-1';
    const steps = `${outside}; ${lock}; sed -i s/==1.15.0/'>=1.15'/ ${file}; ${lock}${name === 'pylock.toml' ? '; rm uv.lock' : ''}`;
    const template = await generated(write(file, text) + withTool(tool, `{ ${steps}; }`));
    const app = await create({ 'wsgi.py': WSGI, Procfile: `web: ${web}` }, {}, template);
    // The others are installed by pip.
    if (/Poetry|PDM|pylock/.test(name)) await withUv(app);
    expect(succeeded(await app.push()).output).not.toContain('not honoured');
    const installed = await versions(app);
    expect(installed.six).toBe('1.15.0');
    expect(installed).not.toHaveProperty('iniconfig');
    expect('idna' in installed).toBe(/^(uv|Poetry)/.test(name));
    expect((await app.release({ 'wsgi.py': `${WSGI}\n` })).output).not.toContain('Installing');
    expect((await app.tryRelease({ [file]: app.read(file).replace('>=1.15', '>=1.16') })).output).toContain(
      'is out of date',
    );
    expect((await versions(app)).six).toBe('1.15.0');
  },
);

test('a member of a uv workspace is the app, and a change to another member installs nothing', {
  timeout: 600_000,
}, async () => {
  const member = (name, more) =>
    `[project]\nname = "${name}"\nversion = "1"\nrequires-python = ">=3.11"\n${more}\n[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"`;
  const files = [
    'mkdir web words\n',
    write('pyproject.toml', '[tool.uv.workspace]\nmembers = ["web", "words"]'),
    write(
      'web/pyproject.toml',
      member('web', 'dependencies = ["words"]\n[tool.uv.sources]\nwords = { workspace = true }'),
    ),
    write('words/pyproject.toml', member('words', 'dependencies = ["six==1.15.0"]')),
  ];
  const word = (text) => ({
    'words/src/words/__init__.py': `import six\nWORD = "${text} " + six.__version__\n`,
  });
  const wsgi =
    'from words import WORD\ndef application(environ, respond):\n    respond("200 OK", [])\n    return [WORD.encode()]\n';
  const template = await generated(files.join('') + withTool('uv==0.9.5', 'uv lock'));
  const app = await create({ ...word('one'), 'web/wsgi.py': wsgi }, { root_directory: 'web' }, template);
  await withUv(app);
  succeeded(await app.push());
  expect(await app.get()).toBe('one 1.15.0');
  expect((await app.release(word('two'))).output).toContain('reusing them');
  expect(await app.get()).toBe('two 1.15.0');
});

test("uv takes pip's index, links nothing into a deployment, and adds a server without changing a pin", async () => {
  const app = await create({ 'wsgi.py': WSGI, 'requirements.txt': 'packaging==21.3\n' });
  await withUv(app, undefined, 'UV_LINK_MODE=hardlink');
  expect(succeeded(await app.push()).output).toContain('with uv');
  expect(await versions(app)).toMatchObject({
    packaging: '21.3',
    gunicorn: expect.any(String),
    pip: expect.any(String),
  });
  const module = join(
    app.home,
    'app-root/dependencies/venv/lib/python3.11/site-packages/packaging/version.py',
  );
  const { stdout } = await execa('find', [
    join(sandbox.home, 'cache/uv'),
    '-inum',
    String(statSync(module).ino),
  ]);
  expect(stdout).toBe('');

  const asked = [];
  const index = await serve((request, response) => {
    asked.push(request.url);
    response.writeHead(404).end();
  });
  succeeded(await app.gear('env', 'set', `PIP_INDEX_URL=${index}/simple`));
  expect((await app.tryRelease({ 'requirements.txt': 'idna\n' })).status).not.toBe(0);
  expect(asked).toContain('/simple/idna/');
});

test('a version that the host lacks is refused before the build, and another patch release serves with a notice', async () => {
  const app = await create({ 'wsgi.py': WSGI, '.python-version': '3.19\n' });
  await withUv(app);
  const refused = (await app.push()).output;
  expect(refused).toContain('Install Python 3.19 on the host');
  expect(refused).not.toContain('Installing dependencies');
  const near = await app.release({ '.python-version': null, 'runtime.txt': 'python-3.11.99' });
  expect(near.output).toContain('so the app gets Python 3.11.');
  await app.configure({ runtimes: 'host' });
  expect((await app.release({ 'runtime.txt': 'python-3.19.1' })).output).toContain('is not honoured');
});

// The mirror has an archive of a Python of this machine, laid out as uv's own builds are. Debian's cannot be moved.
const IS_OWN_BUILD = 'import sys; assert not sys.base_prefix.startswith("/usr")';

describe.runIf(needs('a Python outside /usr', ['python3', '-c', IS_OWN_BUILD]))('a downloaded Python', () => {
  test('is part of the deployment, so a rollback and an archive need nothing of the host', {
    timeout: 600_000,
  }, async () => {
    const script = 'import platform, sys; print(sys.base_prefix, platform.python_version())';
    const [prefix, version] = (await execa('python3', ['-c', script])).stdout.split(' ');
    const folder = directoryWith();
    const pack = `mkdir -p python/bin python/lib && cp -P "$1"/bin/python3* python/bin && cp -P "$1"/lib/libpython* python/lib 2>/dev/null
      tar -C "$1" -c --exclude={site-packages,test,__pycache__,'*.a',idlelib} lib/python3.11 | tar -C python -x
      mkdir python/lib/python3.11/site-packages && tar -c python | gzip -1 > python.tar.gz`;
    await execa('bash', ['-c', pack, 'pack', prefix], { cwd: folder });
    const archive = readFileSync(join(folder, 'python.tar.gz'));
    const mirror = await serve((_, response) => response.end(archive));
    const [major, minor, patch] = version.split('.').map(Number);
    const arch = { family: process.arch === 'x64' ? 'x86_64' : 'aarch64', variant: null };
    const sha256 = createHash('sha256').update(archive).digest('hex');
    const build = {
      name: 'cpython',
      arch,
      os: 'linux',
      libc: 'gnu',
      major,
      minor,
      patch,
      prerelease: '',
      variant: null,
      url: `${mirror}/python.tar.gz`,
      sha256,
    };
    writeFileSync(join(folder, 'builds.json'), JSON.stringify({ only: build }));

    const app = await create({ 'wsgi.py': WSGI, '.python-version': version }, { standby_seconds: 0 });
    await withUv(
      app,
      '/usr/bin:/bin',
      'UV_PYTHON_DOWNLOADS=manual',
      `UV_PYTHON_DOWNLOADS_JSON_URL=${folder}/builds.json`,
    );
    expect(succeeded(await app.push()).output).toContain(`Downloading Python ${version}`);
    expect((await versions(app)).python).toBe(version);
    expect(existsSync(join(app.home, 'app-root/dependencies/venv/lib/python3.11/os.py'))).toBe(true);
    expect((await app.release({ 'wsgi.py': `${WSGI}\n` })).output).not.toMatch(/Downloading|Installing/);

    rmSync(join(sandbox.home, 'cache/uv'), { recursive: true });
    succeeded(await app.gear('rollback'));
    expect((await versions(app)).python).toBe(version);
    const { file } = await json(app.gear('archive', '-o', join(folder, 'app.tgz'), '--json'));
    const elsewhere = await binary();
    succeeded(await elsewhere.gear('deploy', file));
    const where = await elsewhere.gear('run', '--', 'python', '-c', 'import os; print(os.__file__)');
    expect(succeeded(where).stdout).toContain(elsewhere.home);
  });
});

test('Django keeps the settings that a project has chosen, and refuses a build whose static files fail', {
  timeout: 600_000,
}, async () => {
  const template = await generated(withTool('django==5.2.7', 'django-admin startproject mysite .'));
  const stock = readFileSync(join(template, 'mysite/settings.py'), 'utf8');
  const own = `${stock}\nimport os\nDEBUG = os.environ.get("DJANGO_DEBUG") == "1"\nSECRET_KEY = "own"\nALLOWED_HOSTS = [os.environ["GEAR_APP_DNS"]]\nSTATIC_ROOT = BASE_DIR / "public"\n`;
  const app = await create(
    {
      'mysite/settings.py': own,
      'requirements.txt': 'django==5.2.7\n',
      Procfile: 'web: gunicorn mysite.wsgi',
    },
    {},
    template,
  );
  await withUv(app, undefined, 'DJANGO_DEBUG=1');
  expect(succeeded(await app.push()).output).not.toContain('Changes:');
  expect(await app.get()).toContain('The install worked successfully');
  expect((await app.request('/static/admin/css/base.css')).status).toBe(200);
  succeeded(await app.gear('domains', 'add', app.host, 'other.example'));
  expect((await app.request('/', { headers: { Host: 'other.example' } })).status).toBe(400);
  const broken = await app.tryRelease({ 'mysite/settings.py': `${own}os.environ["MISSING"]\n` });
  expect(broken.output).toMatch(/KeyError: 'MISSING'.*collectstatic failed/s);
});

async function serve(handler) {
  const server = createServer(handler);
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as { port: number }).port}`;
}
