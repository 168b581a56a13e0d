import { describe, expect, test } from 'vitest';
import { hook, json, needs, succeeded, useAgent } from '../support/agent.ts';
import { entriesOf, zipOf } from '../support/archives.ts';

const SERVER = `import os
from wsgiref.simple_server import make_server
def application(environ, respond):
    respond("200 OK", [])
    return [f"{WORD} {open('name').read()}".encode()]
def main():
    make_server(os.environ["HOST"], int(os.environ["PORT"]), application).serve_forever()
`;

/** A wheel with a module and a console script that serves it. */
function wheel(word) {
  const info = 'greeter-1.0.dist-info';
  const files = {
    'greeter.py': `WORD = "${word}"\n${SERVER}`,
    [`${info}/METADATA`]: 'Metadata-Version: 2.1\nName: greeter\nVersion: 1.0\n',
    [`${info}/WHEEL`]: 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
    [`${info}/entry_points.txt`]: '[console_scripts]\ngreeter = greeter:main\n',
    [`${info}/RECORD`]: '',
  };
  return { 'wheels/greeter-1.0-py3-none-any.whl': zipOf(entriesOf(files)) };
}

describe.runIf(needs('Python with venv', ['python3', '-c', 'import ensurepip, tomllib']))('Python', () => {
  const { sandbox, create, deploy, binary } = useAgent({ usesRegistry: true });

  test('a virtualenv works after the rename, from the cache, after a rollback and from an archive', {
    tags: 'slow',
  }, async () => {
    const files = {
      ...wheel('hello'),
      name: 'v1',
      Procfile: 'web: greeter',
      'package.json': '{"scripts": {"start": "webpack serve"}}',
      'requirements.txt': '\ufeff--no-index\r\n--find-links wheels\r\ngreeter==1.0\r\n',
    };
    const app = await deploy(files, { standby_seconds: 0 });
    expect(await app.get()).toBe('hello v1');
    const second = await app.release({
      name: 'v2',
      ...hook(
        'deploy',
        '. "$VIRTUAL_ENV/bin/activate"; . "${OPENSHIFT_PYTHON_DIR}virtenv/bin/activate"; pip list --disable-pip-version-check',
      ),
    });
    expect(second.output).toMatch(/reusing them.*greeter +1.0/s);
    await app.release({ ...wheel('howdy'), name: 'v3' });
    expect(await app.get()).toBe('howdy v3');
    for (const expected of ['hello v2', 'hello v1']) {
      succeeded(await app.gear('rollback'));
      expect(await app.get()).toBe(expected);
    }
    succeeded(await app.gear('verify'));

    const { id, file } = await json(app.gear('archive', '-o', `${sandbox.root}/python.tgz`, '--json'));
    succeeded(await app.gear('destroy', app.name, '--yes'));
    const elsewhere = await binary();
    expect([(await json(elsewhere.gear('deploy', file, '--json'))).id, await elsewhere.get()]).toEqual([
      id,
      'hello v1',
    ]);
  });

  test("setup.py's and pyproject.toml's dependencies are installed, and wsgi.py is served", {
    tags: 'slow',
  }, async () => {
    const app = await create({
      ...wheel('hello'),
      name: 'wsgi',
      'wsgi.py': 'from greeter import application',
      'setup.py': "from setuptools import setup\nsetup(name='app', install_requires=['greeter'])",
      'requirements.txt': '',
    });
    succeeded(await app.gear('env', 'set', 'PIP_NO_INDEX=1', 'PIP_FIND_LINKS=wheels'));
    expect(succeeded(await app.push()).output).toContain('gunicorn could not be added');
    expect(await app.get()).toBe('hello wsgi');
    const { output } = await app.release({
      'setup.py': null,
      'pyproject.toml': '[project]\ndependencies = ["greeter"]',
      'package.json': '{}',
    });
    expect(output).toMatch(/reusing them.*\(python\)/s);
  });

  test('the example deploys, on gunicorn', { tags: 'slow' }, async () => {
    const { body, headers } = await (await deploy({}, {}, 'examples/python')).request();
    expect(body).toMatch(/^Hello from Python 3/);
    expect(headers.server).toBe('gunicorn');
  });
});
