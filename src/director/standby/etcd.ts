import { Agent, type IncomingMessage, request } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { text } from 'node:stream/consumers';
import { createSecureContext } from 'node:tls';
import { z } from 'zod';
import { readPem } from '../../api/key-pair.ts';
import { type Address, formatAddress } from '../../base/address.ts';
import { firstLineOf, GearError } from '../../base/errors.ts';
import { sleep } from '../../base/time.ts';

export interface StoreOptions {
  members: Address[];
  /** Begins and ends with a slash. */
  prefix: string;
  /** Paths. */
  tls: { ca?: string; cert?: string; key?: string } | undefined;
  login: { name: string; password: string } | undefined;
  leaseSeconds: number;
}

// The gateway writes bytes in base64 and 64-bit numbers as strings, and leaves out whatever is empty or zero.
const bytes = z
  .string()
  .default('')
  .transform((base64) => Buffer.from(base64, 'base64'));
const revision = z.string().default('0');

export const rangeSchema = z.object({
  header: z.object({ revision }).prefault({}),
  kvs: z
    .array(
      z.object({
        key: bytes.transform(String),
        value: bytes,
        create_revision: revision,
        mod_revision: revision,
        lease: z.string().optional(),
      }),
    )
    .default([]),
});

export const txnSchema = z.object({
  header: z.object({ revision }),
  succeeded: z.boolean().default(false),
  responses: z.array(z.object({ response_range: rangeSchema.optional() })).default([]),
});

const QUIET_WATCH_MS = 60_000;

/** etcd's v3 API, through the JSON gateway that each member has. */
export class Etcd {
  readonly #options: StoreOptions;
  readonly #agent: Agent;
  /** The first is the one that last answered. */
  #members: Address[];
  #token: string | undefined;

  constructor(options: StoreOptions) {
    this.#options = options;
    this.#members = options.members;
    this.#agent = options.tls ? secureAgent(options.tls) : new Agent({ keepAlive: true });
  }

  /** Tries each member once, so a call must be one that does no harm if it is done twice. */
  async call<T>(path: string, body: object, schema: z.ZodType<T>, timeoutMs = 4000): Promise<T> {
    const failures: string[] = [];
    for (const member of this.#members) {
      try {
        const answer = await this.#post(member, path, body, AbortSignal.timeout(timeoutMs));
        const parsed = schema.safeParse(jsonOf(await text(answer)));
        if (!parsed.success) throw new Error("its answer is not etcd's");
        return parsed.data;
      } catch (error) {
        this.#members = [...this.#members.filter((other) => other !== member), member];
        failures.push(`${formatAddress(member)}: ${causeOf(error)}`);
      }
    }
    throw new GearError(
      'store_failed',
      `etcd cannot be used (${failures.sort().join('; ')}).`,
      'Check --store and its certificates, and that most members of etcd 3.4 or later are running.',
    );
  }

  /** Calls `onNews` whenever a key may have changed. Some changes may be missed, so it only shortens a wait. */
  async watch(directory: string, signal: AbortSignal, onNews: () => void): Promise<void> {
    while (!signal.aborted) {
      try {
        const [member] = this.#members;
        const stream =
          member && (await this.#post(member, 'watch', { create_request: under(directory) }, signal));
        for await (const _ of stream ?? []) onNews();
      } catch {
        // The calls that are made anyway tell what is wrong.
      }
      await sleep(1000, signal).catch(() => {});
    }
  }

  async #post(member: Address, path: string, body: object, signal: AbortSignal): Promise<IncomingMessage> {
    const { login } = this.#options;
    const fresh = this.#token === undefined;
    if (login && fresh) {
      const answer = await this.#send(member, 'auth/authenticate', login, undefined, signal);
      this.#token = z.object({ token: z.string() }).parse(jsonOf(await text(answer))).token;
    }
    return this.#send(member, path, body, this.#token, signal).catch((error: unknown) => {
      if (fresh || !/auth token|revision (of|in) (auth store|header) is old/.test(firstLineOf(error)))
        throw error;
      // Tokens expire, and end with the member that gave them.
      this.#token = undefined;
      return this.#post(member, path, body, signal);
    });
  }

  async #send(
    member: Address,
    path: string,
    body: object,
    token: string | undefined,
    signal: AbortSignal,
  ): Promise<IncomingMessage> {
    const answer = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request({
        ...member,
        protocol: this.#options.tls ? 'https:' : 'http:',
        agent: this.#agent,
        method: 'POST',
        path: `/v3/${path}`,
        headers: { 'Content-Type': 'application/json', ...(token && { Authorization: token }) },
        timeout: QUIET_WATCH_MS,
        signal,
      });
      outgoing.on('response', resolve).on('error', reject);
      outgoing.on('timeout', () => outgoing.destroy()).end(JSON.stringify(body));
    });
    if (answer.statusCode === 200) return answer;
    const said = await text(answer);
    const { message } = z.object({ message: z.string() }).safeParse(jsonOf(said)).data ?? {};
    throw new Error(message ?? `status ${answer.statusCode} ${said.slice(0, 200).trim()}`);
  }
}

export function base64(value: string | Buffer): string {
  return Buffer.from(value).toString('base64');
}

/** Every key that begins with `directory`, which ends with a slash. The digit 0 follows that in ASCII. */
export function under(directory: string): { key: string; range_end: string } {
  return { key: base64(directory), range_end: base64(`${directory.slice(0, -1)}0`) };
}

/** OpenSSL's reason comes between a thread's id and a place in its source, and names no flag. */
function causeOf(error: unknown): string {
  if (error instanceof Error && error.name === 'AbortError') return 'no answer in time';
  const line = firstLineOf(error);
  const reason = /:SSL routines:[^:]*:([^:]+)/.exec(line)?.[1];
  if (reason === undefined) return line;
  return /alert (bad certificate|certificate|unknown ca)/.test(reason)
    ? 'it wants a client certificate that it trusts, in --store-cert and --store-key'
    : `TLS failed: ${reason}`;
}

/** The parser's own message quotes the text, which may hold secrets. */
function jsonOf(body: string): unknown {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

function secureAgent({ ca, cert, key }: NonNullable<StoreOptions['tls']>): Agent {
  const read = (path: string | undefined): string | undefined =>
    path === undefined ? undefined : readPem(path);
  try {
    const secureContext = createSecureContext({ ca: read(ca), cert: read(cert), key: read(key) });
    return new SecureAgent({ keepAlive: true, secureContext });
  } catch (error) {
    throw new GearError(
      'certificate_failed',
      `Cannot use the certificates for etcd: ${firstLineOf(error)}.`,
      'Give --store-ca, --store-cert and --store-key files in PEM, the key with no passphrase.',
    );
  }
}
