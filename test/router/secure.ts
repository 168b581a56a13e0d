import { KeyObject, randomBytes, webcrypto } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import * as x509 from '@peculiar/x509';
import { onTestFinished } from 'vitest';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY = 86_400_000;

async function sign(subject, issuer, extensions, days = 30) {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const certificate = await x509.X509CertificateGenerator.create(
    {
      serialNumber: `1${randomBytes(8).toString('hex')}0`,
      subject,
      issuer: issuer?.subject ?? subject,
      notBefore: new Date(Date.now() - 2 * DAY),
      notAfter: new Date(Date.now() + days * DAY),
      signingAlgorithm: ALGORITHM,
      publicKey: keys.publicKey,
      signingKey: (issuer?.keys ?? keys).privateKey,
      extensions,
    },
    webcrypto,
  );
  return {
    subject,
    keys,
    pem: `${certificate.toString('pem')}\n`,
    serial: certificate.serialNumber.toUpperCase(),
  };
}

const isAuthority = [new x509.BasicConstraintsExtension(true, undefined, true)];
const root = await sign('CN=Test root', undefined, isAuthority);
const intermediate = await sign('CN=Test intermediate', root, isAuthority);

/** Clients trust only this, so a certificate is accepted only with its chain. */
export const ROOT = root.pem;

export async function issue(names, days?) {
  const alternatives = names.map((value) => ({ type: /^[\d.]+$/.test(value) ? 'ip' : 'dns', value }));
  const { pem, keys, serial } = await sign(
    'O=Test',
    intermediate,
    [new x509.SubjectAlternativeNameExtension(alternatives)],
    days,
  );
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { leaf: pem, intermediate: intermediate.pem, chain: pem + intermediate.pem, key, serial };
}

export const openTls = (port, servername, options = {}) =>
  connect({ host: '127.0.0.1', port, servername, ca: ROOT, ...options });

/** The serial number of the certificate that a name is served with, once that has been verified. */
export async function servedSerial(port, name, ca = ROOT) {
  const socket = openTls(port, name, { ca });
  await once(socket, 'secureConnect');
  const { serialNumber } = socket.getPeerCertificate();
  socket.destroy();
  return serialNumber;
}

/** One HTTP/1.1 request on a connection of its own. */
export async function sendSecurely(port, servername, { body, headers = {}, ...options } = {}) {
  const all = { host: '127.0.0.1', port, servername, ca: ROOT, agent: false, ...options };
  const [response] = await once(
    request({ ...all, headers: { Host: servername, ...headers } }).end(body),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

export function openHttp2(port, name) {
  const createConnection = () => openTls(port, name, { ALPNProtocols: ['h2'] });
  const session = connectHttp2(`https://${name}`, { createConnection }).on('error', () => {});
  onTestFinished(() => session.destroy());
  const ask = (headers = {}, body?) => {
    const stream = session.request({ ':authority': name, ...headers }, { endStream: body === undefined });
    return answerOf(body === undefined ? stream : stream.end(body));
  };
  return Object.assign(session, { ask });
}

export async function answerOf(stream) {
  let trailers;
  stream.on('trailers', (fields) => (trailers = fields));
  const [headers] = await once(stream, 'response');
  return { status: headers[':status'], headers, body: await text(stream), trailers };
}
