import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readStack, webServiceOf } from '../../src/cartridges/container/compose-file.ts';
import { carry } from '../../src/cartridges/container/variables.ts';

function read(text, variables = {}, dotEnv = '') {
  const repo = mkdtempSync(join(tmpdir(), 'gear-compose-'));
  onTestFinished(() => rmSync(repo, { recursive: true }));
  writeFileSync(join(repo, 'compose.yaml'), text);
  writeFileSync(join(repo, '.env'), dotEnv);
  return readStack(repo, 'compose.yaml', variables);
}

test.each([
  ['$SET ${SET} $$SET', 'a$b a$b $SET'],
  ['${EMPTY:-x}|${EMPTY-x}|${UNSET-${SET}}|$constructor', 'x||a$b|'],
  ['${SET:+y}${UNSET+y}', 'y'],
  ['$QUOTED $BARE', 'q # r s#t'],
])("a compose file's %s is filled in from the app's environment, and then from .env", (written, expected) => {
  const dotEnv = '\ufeff# note\r\nSET=loses\r\nexport QUOTED="q # r"\r\nBARE = s#t # note\r\n';
  const text = `services:\n  web:\n    image: a\n    environment:\n      X: "${written}"`;
  expect(read(text, { SET: 'a$b', EMPTY: '' }, dotEnv).services[0].environment).toEqual({ X: expected });
});

test.each([
  ['{ web: { image: "${TAG:?say which}" } }', /needs the variable TAG/],
  ['{ web: { ports: [80] } }', /compose.yaml:1: .*needs an image or a build/],
  ['{ web: { build: ../other } }', /outside the repository/],
  ['{ web: { image: a, env_file: /etc/passwd } }', /outside the repository/],
  ['{ web: { image: a, volumes: ["../up:/up"] } }', /outside the repository/],
  ['{ web: { image: a, extends: b } }', /extends: it is not supported/],
  ['{ web: { image: a, depends_on: [db] } }', /which is no service/],
  ['{ a: { image: a, depends_on: [b] }, b: { image: a, depends_on: [a] } }', /a depends on b depends on a/],
  ['{ a: { image: a }, b: { image: a } }', /not clear which service/],
  ['{ "a;b": { image: a } }', /names of services/],
])('the services %s are refused, with the cause', (services, cause) => {
  expect(() => webServiceOf(read(`services: ${services}`), undefined)).toThrow(cause);
});

test('$PWD is the directory of the compose file, and never the root of the host', () => {
  const [web] = read('services: { web: { image: a, volumes: ["${PWD}/etc:/conf"] } }').services;
  expect(web.volumes).toMatchObject([{ source: './etc', target: '/conf' }]);
});

test('a variable that podman would go by is never put in its environment', () => {
  expect(carry({ LD_PRELOAD: '/a.so' })).toEqual({ file: 'LD_PRELOAD=/a.so\n', exports: [], flags: [] });
  expect(() => carry({ LD_PRELOAD: '/a.so\n' })).toThrow(/has a line break/);
});
