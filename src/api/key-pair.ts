import { createPrivateKey, createPublicKey, subtle, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { GearError, messageOf } from '../base/errors.ts';

/** Both in PEM. */
export interface KeyPair {
  key: string;
  cert: string;
}

/** The operator's two files. It gives `known` itself if they still hold that. */
export function loadKeyPair(files: KeyPair, known: KeyPair | undefined): KeyPair {
  try {
    const pair = { key: readPem(files.key), cert: readPem(files.cert) };
    if (pair.key === known?.key && pair.cert === known.cert) return known;
    if (!certifies(pair.cert, pair.key)) throw new Error('they are not a certificate and its own key');
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new GearError(
      'certificate_failed',
      `Cannot use ${files.cert} with ${files.key}: ${messageOf(error)}.`,
      'Give --tls-cert a PEM file with the certificate first, and --tls-key its PEM key with no passphrase.',
    );
  }
}

/** PEM is ASCII, so this undoes a byte-order mark, UTF-16, indentation and any kind of line end. */
export function readPem(path: string): string {
  const lines = readFileSync(path, 'latin1')
    .replace(/[^\t\n\r -~]/g, '')
    .split(/[\r\n]+/);
  return `${lines.flatMap((line) => line.trim() || []).join('\n')}\n`;
}

export function certifies(cert: string, key: string): boolean {
  try {
    return new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase: '' }));
  } catch {
    return false;
  }
}

export function checkedKey(key: string, path: string): string {
  try {
    if (createPrivateKey({ key, passphrase: '' }).asymmetricKeyDetails?.namedCurve === 'prime256v1')
      return key;
  } catch {
    // Reported below.
  }
  throw new GearError(
    'state_unreadable',
    `${path} is damaged: it is not a P-256 key.`,
    'Restore it from a backup. Or delete it, and give every client the new pin.',
  );
}

export async function selfSigned(key: string): Promise<string> {
  const { X509CertificateGenerator } = await import('@peculiar/x509');
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const pkcs8 = createPrivateKey(key).export({ type: 'pkcs8', format: 'der' });
  const spki = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: 'CN=Gearshift',
    // No client's clock can be wrong enough to matter.
    notBefore: new Date('2000-01-01'),
    notAfter: new Date('9999-12-31'),
    signingAlgorithm: algorithm,
    keys: {
      privateKey: await subtle.importKey('pkcs8', pkcs8, algorithm, false, ['sign']),
      publicKey: await subtle.importKey('spki', spki, algorithm, true, ['verify']),
    },
  });
  return `${certificate.toString('pem')}\n`;
}
