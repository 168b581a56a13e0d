import { randomBytes, X509Certificate } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { messageOf } from '../../base/errors.ts';
import { ifExists, writeJson } from '../../base/files.ts';
import { log } from '../../base/log.ts';
import { readStored } from '../../base/stored.ts';
import { lifeOf } from './pair.ts';

const FORMAT = 1;

const storedSchema = z.lazy(() =>
  z.object({
    id: z.string(),
    app: z.string(),
    /** The apps of that one's release groups, which it serves too. */
    groups: z.array(z.string()).optional(),
    /** Of two that cover a domain, the later is served. */
    sequence: z.int(),
    origin: z.discriminatedUnion('source', [
      z.object({ source: z.literal('upload') }),
      z.object({ source: z.literal('files'), certificate_path: z.string(), key_path: z.string() }),
      z.object({ source: z.literal('acme'), directory: z.string() }),
    ]),
    /** For one from files, the last that were good. */
    chain: z.string(),
    key: z.string(),
  }),
);

type Stored = z.output<typeof storedSchema>;
export type Certificate = Stored & { leaf: X509Certificate; from: number; to: number };

/** The apps' certificates. Each is one private file with its key, so the two can never be out of step. One writer at a time. */
export class CertificateStore {
  readonly #directory: string;
  readonly #byId = new Map<string, Certificate>();

  constructor(directory: string) {
    this.#directory = directory;
    for (const name of ifExists(() => readdirSync(directory)) ?? []) {
      try {
        const stored =
          /^[\da-f]{8}\.json$/.test(name) && readStored(join(directory, name), FORMAT, storedSchema);
        if (stored) this.#byId.set(stored.id, opened(stored));
      } catch (error) {
        log(`The certificate in ${name} is not served: ${messageOf(error)}`);
      }
    }
  }

  /** The latest first. */
  get all(): Certificate[] {
    return [...this.#byId.values()].sort((a, b) => b.sequence - a.sequence);
  }

  add(fields: Omit<Stored, 'id' | 'sequence'>): Promise<Certificate> {
    return this.put({
      ...fields,
      id: randomBytes(4).toString('hex'),
      sequence: (this.all[0]?.sequence ?? 0) + 1,
    });
  }

  async put(fields: Stored): Promise<Certificate> {
    const stored = storedSchema.parse(fields);
    await mkdir(this.#directory, { recursive: true, mode: 0o700 });
    await writeJson(this.#pathOf(stored), { format: FORMAT, ...stored });
    const certificate = opened(stored);
    this.#byId.set(stored.id, certificate);
    return certificate;
  }

  async remove(certificates: Certificate[]): Promise<void> {
    for (const certificate of certificates) {
      await rm(this.#pathOf(certificate), { force: true });
      this.#byId.delete(certificate.id);
    }
  }

  #pathOf({ id }: Stored): string {
    return join(this.#directory, `${id}.json`);
  }
}

function opened(stored: Stored): Certificate {
  const leaf = new X509Certificate(stored.chain);
  return { ...stored, leaf, ...lifeOf(leaf) };
}
