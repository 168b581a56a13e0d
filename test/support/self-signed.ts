import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { needs } from './agent.ts';

export const hasOpenssl = needs('openssl', ['openssl', 'version']);

/** Writes `<name>.crt` and `<name>.key`. The certificate is its own authority. */
export function selfSigned(directory, name, { subject = '/O=Tests', address = '127.0.0.1' } = {}) {
  const [cert, key] = ['crt', 'key'].map((ending) => join(directory, `${name}.${ending}`));
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-subj', subject];
  execFileSync(
    'openssl',
    [...request, '-addext', `subjectAltName=IP:${address},IP:127.0.0.1`, '-keyout', key, '-out', cert],
    { stdio: 'ignore' },
  );
  return { cert, key };
}
