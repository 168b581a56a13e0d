import { createPublicKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { GearError, messageOf } from '../base/errors.ts';
import { readIfExists, writeAtomic } from '../base/files.ts';
import { log, logFailure } from '../base/log.ts';
import { Queue } from '../base/queue.ts';
import { pinOf } from '../protocol/connect.ts';
import { certifies, checkedKey, type KeyPair, loadKeyPair, selfSigned } from './key-pair.ts';
import { type ApiRoute, route } from './route.ts';

export interface IdentityOptions {
  tlsCert?: string;
  tlsKey?: string;
}

/** What a daemon shows at its --listen: the operator's certificate, or one of its own that is made when first needed. */
export class Identity {
  readonly #directory: string;
  readonly #files: KeyPair | undefined;
  readonly #making = new Queue();
  #own: KeyPair | undefined;
  #supplied: KeyPair | undefined;
  #complaint = '';

  constructor(directory: string, { tlsCert, tlsKey }: IdentityOptions) {
    if ((tlsCert === undefined) !== (tlsKey === undefined))
      throw new GearError('usage', '--tls-cert and --tls-key go together.', 'Give both, or neither.');
    this.#directory = directory;
    this.#files = tlsCert === undefined || tlsKey === undefined ? undefined : { cert: tlsCert, key: tlsKey };
    this.#supplied = this.#files && loadKeyPair(this.#files, undefined);
  }

  async pin(): Promise<string> {
    const supplied = this.#latestSupplied();
    return supplied ? pinOf(new X509Certificate(supplied.cert).publicKey) : this.ownPin();
  }

  async ownPin(): Promise<string> {
    return pinOf(createPublicKey(await this.ownKey()));
  }

  ownKey(): Promise<string> {
    return this.#making.run(() => this.#readOrMakeKey());
  }

  /** Takes the key of the other directors, so that one pin holds for all. */
  adopt(key: string): Promise<void> {
    return this.#making.run(async () => {
      if (readIfExists(join(this.#directory, 'key.pem'))?.toString() === key) return;
      await this.#write('key.pem', key);
      this.#own = undefined;
    });
  }

  /** The same object for as long as nothing has changed. */
  async shown(): Promise<KeyPair> {
    return this.#latestSupplied() ?? this.own();
  }

  own(): Promise<KeyPair> {
    return this.#making.run(async () => {
      if (this.#own) return this.#own;
      const key = await this.#readOrMakeKey();
      const stored = readIfExists(join(this.#directory, 'cert.pem'))?.toString() ?? '';
      const cert = certifies(stored, key) ? stored : await selfSigned(key);
      // Only the key is pinned, so a certificate that cannot be kept is simply made again.
      if (cert !== stored) await this.#write('cert.pem', cert).catch(logFailure('Saving the certificate'));
      return (this.#own = { key, cert });
    });
  }

  /** A renewal replaces two files, so for a moment they may not fit. The last good pair serves meanwhile. */
  #latestSupplied(): KeyPair | undefined {
    try {
      this.#supplied = this.#files && loadKeyPair(this.#files, this.#supplied);
      this.#complaint = '';
    } catch (error) {
      if (messageOf(error) !== this.#complaint)
        log(`${messageOf(error)} The earlier certificate stays in use.`);
      this.#complaint = messageOf(error);
    }
    return this.#supplied;
  }

  async #readOrMakeKey(): Promise<string> {
    const path = join(this.#directory, 'key.pem');
    const stored = readIfExists(path)?.toString();
    if (stored !== undefined) return checkedKey(stored, path);
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
    await this.#write('key.pem', key);
    return key;
  }

  async #write(name: string, pem: string): Promise<void> {
    await mkdir(this.#directory, { recursive: true, mode: 0o700 });
    await writeAtomic(join(this.#directory, name), pem);
  }
}

export function pinRoutes(identity: Identity): ApiRoute[] {
  const pin = z.string().describe('`sha256//` and the hash of its public key in base64');
  return [
    route(
      {
        method: 'GET',
        path: '/v1/pin',
        summary: "The pin of the daemon's certificate",
        scope: 'read',
        answer: z.object({ pin }),
      },
      async () => ({ pin: await identity.pin() }),
    ),
  ];
}
