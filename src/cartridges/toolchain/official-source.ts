import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { below, download, downloadText, Unavailable } from './http.ts';
import { nodeArchitecture, type Source, unpack, usesMusl } from './unpack.ts';

const indexSchema = z.array(z.object({ version: z.string(), files: z.array(z.string()).optional() }));

/** Node's releases, from a server that is laid out like nodejs.org/dist. */
export function officialSource(base: string, answerMs?: number): Source {
  const name = new URL(base).host;
  const platform = async (): Promise<string> =>
    `linux-${nodeArchitecture()}${(await usesMusl()) ? '-musl' : ''}`;
  return {
    name,

    async versions(_, signal) {
      const [text, own] = await Promise.all([
        downloadText(below(base, 'index.json'), signal, answerMs),
        platform(),
      ]);
      try {
        const releases = indexSchema.parse(JSON.parse(text));
        return releases
          .filter(({ files }) => files?.includes(own) ?? true)
          .map(({ version }) => version.replace(/^v/, ''));
      } catch {
        throw new Unavailable(`the index.json of ${name} is not a list of releases`);
      }
    },

    async fetch(version, target, scratch, signal) {
      const file = `node-v${version}-${await platform()}.tar.gz`;
      const sums = await downloadText(below(base, `v${version}/SHASUMS256.txt`), signal, answerMs);
      const [, expected] =
        [...sums.matchAll(/^([\da-f]{64}) [ *](\S+)/gm)].find((line) => line[2] === file) ?? [];
      if (!expected) throw new Unavailable(`${name} lists no ${file}`);
      const archive = join(scratch, file);
      const hash = createHash('sha256');
      await pipeline(async function* () {
        for await (const piece of download(below(base, `v${version}/${file}`), signal)) {
          hash.update(piece);
          yield piece;
        }
      }, createWriteStream(archive));
      if (hash.digest('hex') !== expected)
        throw new GearError(
          'checksum_mismatch',
          `${file} from ${name} does not match its SHASUMS256.txt, and was not installed.`,
          "Deploy again. If that fails too, check the mirror and the agent's proxy.",
        );
      await unpack(archive, target, signal);
    },
  };
}
