import { allowedAddresses } from '../../artifact/allowed-addresses.ts';
import { GearError, hasCode, messageOf } from '../../base/errors.ts';
import type { Upstream } from './stored.ts';

export type Remote =
  { transport: 'file' } | { transport: 'http' | 'https' | 'ssh'; host: string; port: string };

const HOST = String.raw`(?<host>[a-z0-9][a-z0-9.-]*|\[[0-9a-f:.]+\])`;
const USER = String.raw`(?:\w[\w.-]*@)?`;
const PATH = String.raw`[\p{L}\p{N}_.~%+=,@/-]+`;
// Narrower than what git takes, so that git, curl and ssh cannot find another host in it than we do.
const FORMS = [
  String.raw`(?<scheme>https?)://${HOST}(?::(?<port>\d{1,5}))?/${PATH}`,
  String.raw`(?<scheme>ssh)://${USER}${HOST}(?::(?<port>\d{1,5}))?/${PATH}`,
  `${USER}${HOST}:(?!//|-)${PATH}`,
].map((form) => new RegExp(`^${form}$`, 'u'));
const PORTS = { http: '80', https: '443', ssh: '22' };
const PRIVATE_KEY = /^-----BEGIN [A-Z ]*PRIVATE KEY-----\n/;
const KEY_HINT = 'Make one with `ssh-keygen -t ed25519 -N "" -f key`, and add --credential-stdin <key.';

/** Checks what an administrator has given. No message quotes it: either part may hold a secret. */
export async function newUpstream(
  typed: { url: string; credential: string | undefined },
  byOperator: boolean,
  allowedRanges: readonly string[],
): Promise<Upstream> {
  const url = typed.url.trim().replace(/^\w+:\/\/[^/@]*(?=\/)/, (origin) => origin.toLowerCase());
  const remote = remoteOf(url);
  if (remote.transport === 'file' && !byOperator) {
    throw new GearError(
      'url_not_allowed',
      "A path on the daemon's host can be made an upstream only from that host.",
      'Give an https or ssh URL.',
    );
  }
  const credential = credentialFor(remote, typed.credential?.replace(/\r\n?/g, '\n').trim() || null);
  const upstream = { url, credential, by_operator: byOperator, known_hosts: '' };
  // A name that cannot be resolved just now is no reason to refuse it: each fetch checks again.
  await checkedAddresses(upstream, allowedRanges).catch((error: unknown) => {
    if (hasCode(error, 'url_not_allowed')) throw error;
  });
  return upstream;
}

export function remoteOf(url: string): Remote {
  if (/^(file:\/\/)?\/\P{Cc}*$/u.test(url)) return { transport: 'file' };
  const found = FORMS.map((form) => form.exec(url)?.groups).find(Boolean);
  const transport = (found?.scheme ?? 'ssh') as keyof typeof PORTS;
  if (found?.host)
    return { transport, host: found.host, port: String(Number(found.port ?? PORTS[transport])) };
  if (/^https?:\/\/[^/]*@/i.test(url))
    throw invalid(
      "The upstream's URL has a user or a password in it.",
      'Take that out, and give TOKEN or USER:TOKEN as the credential.',
    );
  throw invalid(
    'The upstream is not the https, http or ssh URL of a repository.',
    'Give the URL that you clone, such as https://github.com/acme/shop.git or git@github.com:acme/shop.git.',
  );
}

/** The addresses that a fetch must keep to, or undefined if it may go anywhere. */
export async function checkedAddresses(
  { url, by_operator }: Upstream,
  allowedRanges: readonly string[],
): Promise<string[] | undefined> {
  const remote = remoteOf(url);
  if (by_operator || remote.transport === 'file') return undefined;
  const usable = await allowedAddresses(remote.host, allowedRanges).catch((error: unknown) => {
    throw new GearError(
      'git_failed',
      `Could not find ${remote.host}: ${messageOf(error)}.`,
      "Check the upstream's URL.",
    );
  });
  if (usable.length > 0) return usable.map(({ address }) => address);
  throw new GearError(
    'url_not_allowed',
    `${remote.host} is a private or link-local address, which the daemon does not fetch from.`,
    "Create the webhook on the daemon's own host, or have the operator start the agent with --allow-url-range CIDR.",
  );
}

function credentialFor({ transport }: Remote, credential: string | null): string | null {
  if (transport === 'ssh') return deployKey(credential ?? '');
  if (credential === null) return null;
  if (transport === 'file') throw invalid('A path takes no credential.', 'Leave it out.');
  if (/^[^\p{Cc}]+$/u.test(credential)) return credential;
  throw invalid(
    'The credential of an https upstream is one line.',
    'Give TOKEN or USER:TOKEN. A key goes with an ssh URL.',
  );
}

/** Of a key that it cannot use, ssh would say little, and only at the first push. */
function deployKey(pasted: string): string {
  const text = pasted
    .split('\n')
    .map((line) => line.trim())
    .join('\n');
  if (!PRIVATE_KEY.test(text))
    throw invalid('An ssh upstream needs the private half of a deploy key as its credential.', KEY_HINT);
  if (!/^-----END [A-Z ]*PRIVATE KEY-----/m.test(text))
    throw invalid(
      'The deploy key is cut short: it has no END line.',
      'Give the whole file: --credential-stdin <key',
    );
  if (hasPassphrase(text))
    throw invalid('The deploy key has a passphrase, and no one is there to type it at a fetch.', KEY_HINT);
  return `${text}\n`;
}

function hasPassphrase(key: string): boolean {
  if (/^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(key)) return true;
  // OpenSSH's own format begins with its name, and then the cipher's, which has its length before it.
  const bytes = Buffer.from(key.replace(PRIVATE_KEY, ''), 'base64').toString('latin1');
  return bytes.startsWith('openssh-key-v1\0') && !bytes.startsWith('openssh-key-v1\0\0\0\0\x04none');
}

function invalid(message: string, hint: string): GearError {
  return new GearError('invalid_input', message, hint);
}
