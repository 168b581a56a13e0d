// @module-tag heavy
import { chmodSync, cpSync, existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { djangoFiles, withTool } from '../frameworks/python-projects.ts';
import { generated } from '../frameworks/trial.ts';
import { succeeded, useAgent } from '../support/agent.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';

const uvFolder = async () =>
  join(await generated('python3 -m pip install --quiet --target . uv==0.9.5'), 'bin');

const PACKAGES =
  'flask==3.1.2 flask-socketio==5.5.1 python-dotenv waitress==3.0.2 bottle==0.13.4 quart==0.20.0 starlette==0.48.0 uvicorn gunicorn wsproto';
const FLASK = 'import os\nfrom flask import Flask\napp = Flask(__name__)\napp.get("/")(lambda: WORD)\n';
const main = (call) => `if __name__ == "__main__":\n    WORD = "ready"\n    ${call}\n`;

/** Each script, and the server that must answer for it. All say "ready" only if they have run as they were meant to. */
const SCRIPTS = [
  [`${FLASK}WORD = os.environ["WORD"]\n`, 'gunicorn'],
  [`from waitress import serve\n${FLASK}${main('serve(app, listen="127.0.0.1:1")')}`, 'waitress'],
  [
    `from flask_socketio import SocketIO\n${FLASK}socketio = SocketIO(app)\n${main('socketio.run(app, debug=True)')}`,
    'gunicorn',
  ],
  [`from bottle import route, run\nroute("/")(lambda: WORD)\n${main('run(port=1)')}`, 'gunicorn'],
  [
    `from quart import Quart\napp = Quart(__name__)\napp.get("/")(lambda: WORD)\n${main('app.run(debug=True)')}`,
    'uvicorn',
  ],
  [
    `import uvicorn\nfrom starlette.applications import Starlette\nfrom starlette.responses import Response\napp = Starlette()\napp.add_route("/", lambda _: Response(WORD))\n${main('uvicorn.Server(uvicorn.Config(app, port=1)).run()')}`,
    'uvicorn',
  ],
  [
    `from wsgiref.simple_server import make_server\ndef hello(environ, start_response):\n    start_response("200 OK", [])\n    return [WORD.encode()]\n${main('make_server("127.0.0.1", 1, hello).serve_forever()')}`,
    'gunicorn',
  ],
];

describe('scripts', () => {
  const { create } = useAgent({ usesRegistry: true });

  test('an app.py does its own work first, and a production server answers for it', {
    timeout: 900_000,
  }, async () => {
    const files = {
      'requirements.txt': PACKAGES.replaceAll(' ', '\n'),
      '.flaskenv': 'WORD=ready\nFLASK_DEBUG=1\n',
    };
    const app = await create(files, { standby_seconds: 0 });
    succeeded(await app.gear('env', 'set', `PATH=${await uvFolder()}:${process.env.PATH}`));
    for (const [script, server] of SCRIPTS) {
      await app.release({ 'app.py': script });
      const { body, headers } = await app.request();
      expect([body, headers.server], script).toEqual(['ready', server]);
    }
  });
});

describe.runIf(canIsolate())('under isolation', () => {
  const etc = usePrivateEtc();
  const { sandbox, create } = useAgent({
    usesRegistry: true,
    start: (box) => etc.startAgent(box, '--isolate'),
  });

  test("Django's assets are built by Node, and uv's cache is the app's own", {
    timeout: 900_000,
  }, async () => {
    const template = await generated(withTool('django==5.2.7', 'django-admin startproject mysite .'));
    const uv = join(sandbox.root, 'uv');
    cpSync(await uvFolder(), uv, { recursive: true });
    chmodSync(uv, 0o755);
    const files = djangoFiles('one', (file) => readFileSync(join(template, file), 'utf8'));
    const scripts = { build: 'echo built > pages/static/built.css', start: 'webpack --watch' };
    const app = await create({ ...files, 'package.json': JSON.stringify({ scripts }) }, {}, template);
    succeeded(await app.gear('env', 'set', `PATH=${uv}:${dirname(process.execPath)}:/usr/bin:/bin`));
    expect(succeeded(await app.push()).output).toContain('with uv');
    expect(await app.get('/static/built.css')).toBe('built\n');
    expect(JSON.parse(await app.get('/facts'))).toMatchObject({ debug: false, users: [] });
    expect(existsSync(join(app.home, 'cache/tools/caches/uv/packages'))).toBe(true);
    expect(existsSync(join(sandbox.home, 'cache/uv'))).toBe(false);
    expect((await app.release({ 'README.md': 'Another version' })).output).toContain('reusing them');
  });
});
