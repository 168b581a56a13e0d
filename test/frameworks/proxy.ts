import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { allocateAddress } from '../../src/supervise/address.ts';
import { issue, sendSecurely } from '../router/secure.ts';
import { succeeded } from '../support/agent.ts';

const VISITOR = '127.0.0.7';
const DOMAIN = 'secure.shop.test';
const { port } = await allocateAddress();

export const HTTPS_FLAGS = ['--https', `127.0.0.1:${port}`];
export const SECURE_ORIGIN = `https://${DOMAIN}:${port}`;

/** Gives a running app a second domain, with a certificate. Returns a function that makes a request to it. */
export async function addSecureDomain(app) {
  await app.configure({ domains: `${app.host},${DOMAIN}` });
  const { chain, key } = await issue([DOMAIN]);
  const file = join(app.sandbox.root, 'certificate.pem');
  writeFileSync(file, chain + key);
  succeeded(await app.gear('certs', 'add', file, file));
  return (path, { headers = {}, ...options } = {}) =>
    sendSecurely(port, DOMAIN, { path, ...options, headers: { Host: `${DOMAIN}:${port}`, ...headers } });
}

/** The app answers at `path` with the URL and the client address that its framework gives it. */
export async function expectVisitorSeen(app, visitor, path = '/whoami') {
  const headers = { Host: new URL(visitor.origin).host, 'X-Forwarded-For': '127.0.0.66' };
  const plain = await app.request(path, { localAddress: VISITOR, headers });
  expect(JSON.parse(plain.body)).toEqual({ url: visitor.origin + path, address: VISITOR });
  const secure = await addSecureDomain(app);
  expect(JSON.parse((await secure(path)).body).url).toBe(SECURE_ORIGIN + path);
  return secure;
}

/** Posts the trial's form over HTTPS, as a browser on that origin does. */
export async function expectSecurePost(secure, path) {
  const headers = {
    Origin: SECURE_ORIGIN,
    Accept: 'text/html',
    'Content-Type': 'application/x-www-form-urlencoded',
  };
  const { body } = await secure(path, { method: 'POST', headers, body: 'name=Ada' });
  expect(body.replaceAll('<!-- -->', '')).toContain('Thanks Ada');
}

/** A healthy app's push has no notice. */
export function expectNoNotice(output) {
  expect(output).not.toMatch(/ ! {2}/);
}

/** The columns of a row whose project has the usual pages of a server. */
export const SERVER_CHECKS = {
  deepLink: ['/shop/tea', 'Green tea'],
  form: '/order',
  async more(app, visitor, output) {
    expectNoNotice(output);
    await expectSecurePost(await expectVisitorSeen(app, visitor), '/order');
  },
  afterSecond: expectNoNotice,
};
