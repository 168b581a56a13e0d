import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { GearError, messageOf } from '../../base/errors.ts';

const AS_PEM = 'Give PEM files. `openssl x509 -inform der` and `openssl pkcs12 -nodes` convert other forms.';

/** A certificate with its chain, its own first, and its key. Both are PEM. */
export interface Pair {
  chain: string;
  key: string;
}

/** Takes the blocks in any order, and the key from either text. What it returns can be served today. */
export async function readPair(certificateText: string, keyText: string): Promise<Pair> {
  const certificates = blocksOf(certificateText, 'CERTIFICATE').map(parseCertificate);
  if (certificates.length === 0) throw invalid('The certificate file has no certificate in it.', AS_PEM);
  const key = parseKey(blocksOf(keyText, 'PRIVATE KEY')[0] ?? blocksOf(certificateText, 'PRIVATE KEY')[0]);
  const leaf = certificates.find((each) => each.checkPrivateKey(key));
  if (!leaf)
    throw invalid(
      'The key does not belong to the certificate.',
      'Give the key that the certificate was requested with.',
    );
  const { from, to } = lifeOf(leaf);
  if (to <= Date.now())
    throw invalid(`The certificate expired at ${new Date(to).toISOString()}.`, 'Get a new one.');
  // An authority's clock may be a little ahead of ours.
  if (from > Date.now() + 300_000)
    throw invalid(
      `The certificate is not valid until ${new Date(from).toISOString()}.`,
      "Wait until then, or check this host's clock.",
    );
  const pair = {
    chain: inOrder(leaf, certificates).join(''),
    key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
  try {
    (await import('node:tls')).createSecureContext({ cert: pair.chain, key: pair.key });
  } catch (error) {
    throw invalid(
      `TLS cannot use the certificate: ${messageOf(error)}.`,
      'Get one with an ECDSA key, or an RSA key of 2048 bits or more.',
    );
  }
  return pair;
}

export function lifeOf({ validFrom, validTo }: X509Certificate): { from: number; to: number } {
  return { from: Date.parse(validFrom), to: Date.parse(validTo) };
}

export function covers(leaf: X509Certificate, domain: string): boolean {
  return leaf.checkHost(domain, { partialWildcards: false }) !== undefined;
}

export function namesOf({ subjectAltName = '', subject }: X509Certificate): string[] {
  const names = subjectAltName.split(', ').flatMap((name) => /^DNS:([\w*.-]+)$/.exec(name)?.[1] ?? []);
  return (names.length > 0 ? names : (/^CN=([\w*.-]+)$/m.exec(subject)?.slice(1) ?? [])).map((name) =>
    name.toLowerCase(),
  );
}

/** Rewrapped, since a block that was pasted may be indented or have lost its line ends. */
function blocksOf(text: string, kind: string): string[] {
  const parts = text.split('-----BEGIN ').slice(1);
  return parts.flatMap((part) => {
    const [, label, body = '', closing] =
      /^([A-Z\d ]+)-----([^]*?)(?:-----END ([A-Z\d ]+)-----|$)/.exec(part) ?? [];
    if (!label || label !== closing) throw invalid('A PEM block is cut short.', 'Copy the whole file again.');
    if (!label.endsWith(kind)) return [];
    if (label.includes('ENCRYPTED') || body.includes('ENCRYPTED'))
      throw invalid('The key has a passphrase.', 'Remove it with: openssl pkey -in old.key -out new.key');
    return `-----BEGIN ${label}-----\n${body.replace(/\s+/g, '').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
  });
}

function parseCertificate(pem: string, index: number): X509Certificate {
  try {
    return new X509Certificate(pem);
  } catch {
    throw invalid(`Certificate ${index + 1} in the file is damaged.`, 'Copy the whole file again.');
  }
}

function parseKey(pem: string | undefined): KeyObject {
  if (!pem)
    throw invalid('No private key was given.', `Name the key's file after the certificate's. ${AS_PEM}`);
  try {
    return createPrivateKey(pem);
  } catch {
    throw invalid('The key is damaged.', 'Copy the whole file again.');
  }
}

/** Each is followed by its issuer. Any others, such as cross-signed ones, come last. */
function inOrder(leaf: X509Certificate, all: X509Certificate[]): string[] {
  const chain = new Set([leaf]);
  for (const link of chain) chain.add(all.find((each) => !chain.has(each) && link.checkIssued(each)) ?? link);
  return [...new Set([...chain, ...all].map(String))];
}

function invalid(message: string, hint: string): GearError {
  return new GearError('invalid_input', message, hint);
}
