import { createHash, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { GearError } from '../base/errors.ts';
import { SYSTEM, staysOnHost, type Trust } from './trust.ts';

/**
 * Connects to a daemon's --listen URL. Nothing has been sent when this resolves, and it resolves only if a secret may
 * be: the certificate is the one expected, or the connection stays on this host, or plain text was allowed.
 */
export async function connectToDaemon(
  daemon: string,
  trust: Trust,
  patienceMs: number,
  signal?: AbortSignal,
): Promise<Socket> {
  const url = new URL(daemon);
  const secure = url.protocol === 'https:';
  const [host, port] = [url.hostname.replace(/^\[|\]$/g, ''), Number(url.port || (secure ? 443 : 80))];
  const guarded = !secure && !trust.allowPlainText;
  if (guarded && isIP(host) && !staysOnHost(host) && host !== '0.0.0.0' && host !== '::')
    throw plainText(url);
  const socket = secure ? await startTls(host, port, trust) : connect(port, host);
  const timer = setTimeout(() => socket.destroy(new Error('it did not answer in time')), patienceMs);
  try {
    await once(socket, secure ? 'secureConnect' : 'connect', { signal });
    if (secure) checkCertificate(socket as TLSSocket, url, trust);
    else if (guarded && !staysOnHost(socket.remoteAddress)) throw plainText(url);
    return socket.setNoDelay().on('error', () => {});
  } catch (error) {
    socket.destroy();
    const plain = error instanceof Error && /wrong version number|packet length too long/.test(error.message);
    throw plain ? new Error('it does not speak TLS, as a daemon of an earlier release does not') : error;
  } finally {
    clearTimeout(timer);
  }
}

export function pinOf(publicKey: KeyObject): string {
  const der = publicKey.export({ type: 'spki', format: 'der' });
  return `sha256//${createHash('sha256').update(der).digest('base64')}`;
}

async function startTls(host: string, port: number, { pin = SYSTEM, servername }: Trust): Promise<TLSSocket> {
  return (await import('node:tls')).connect({
    host,
    port,
    servername: servername ?? (isIP(host) ? undefined : host),
    // `checkCertificate` decides. A pin needs no authorities, which take time and memory to load.
    rejectUnauthorized: false,
    ca: pin === SYSTEM ? undefined : [],
  });
}

function checkCertificate(socket: TLSSocket, { origin }: URL, { pin, firstSight }: Trust): void {
  const key = socket.getPeerX509Certificate()?.publicKey;
  if (!key) throw new Error('it showed no certificate');
  const shown = pinOf(key);
  if (pin === undefined && firstSight) return firstSight(socket.authorized ? SYSTEM : shown);
  if (pin === undefined || pin === SYSTEM) {
    if (socket.authorized) return;
    throw new GearError(
      'certificate_failed',
      `Nothing vouches for the certificate of ${origin} (${String(socket.authorizationError)}), so nothing was sent.`,
      "Run `gear pin` on the daemon's host, and give what it prints as GEAR_PIN, or as --pin to `gear login` or `gear agent`.",
    );
  }
  if (pin.split(';').includes(shown)) return;
  throw new GearError(
    'pin_mismatch',
    `${origin} has the key ${shown}, and the pin is ${pin}, so nothing was sent.`,
    'Something else may be answering at that address. If the daemon has a new key, run `gear pin` on its host, and give that as GEAR_PIN, or as --pin to `gear login` or `gear agent`.',
  );
}

function plainText({ host }: URL): GearError {
  return new GearError(
    'tls_required',
    `http://${host} is plain text to another host, so no token was sent.`,
    `Use https://${host}, with the pin that \`gear pin\` prints there. On a network that you trust, or until that daemon is upgraded, set GEAR_ALLOW_PLAIN_TEXT=1 or give --allow-plain-text to \`gear agent\` or \`gear login\`.`,
  );
}
