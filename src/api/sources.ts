import { z } from 'zod';
import type { ApiContext } from './access.ts';
import { parseInput } from './input.ts';
import type { Source } from './operations.ts';

const flag = z.union([z.boolean(), z.stringbool()]).default(false);
const flags = { force_clean_build: flag, hot_deploy: flag };
const plainText = z
  .string()
  .min(1)
  .max(500)
  .regex(/^\P{Cc}*$/u, 'it holds a control character');
const sha256 = z
  .string()
  .toLowerCase()
  .regex(/^[0-9a-f]{64}$/, 'expected 64 hex digits')
  .optional();

export const gitBody = z.strictObject({ ref: plainText.optional(), ...flags });
export const urlBody = z.strictObject({ url: z.string().max(16_384), sha256, ...flags });
export const uploadQuery = z.strictObject({ name: plainText.default('upload'), sha256, ...flags });

export function fromEither(c: ApiContext, body: Record<string, unknown>): Source {
  return 'url' in body ? fromUrl(c, body) : fromGit(c, body);
}

export function fromGit(_: ApiContext, body: unknown): Source {
  const { ref, force_clean_build: clean, hot_deploy: hot } = parseInput(body, gitBody);
  return { kind: 'git', ref, clean, hot };
}

export function fromUrl(c: ApiContext, body: unknown): Source {
  const { url, sha256, force_clean_build: clean, hot_deploy: hot } = parseInput(body, urlBody);
  return { kind: 'artifact', from: { url, byOperator: c.env.door === 'local' }, sha256, clean, hot };
}

export function fromUpload(c: ApiContext, query: unknown): Source {
  const { name, sha256, force_clean_build: clean, hot_deploy: hot } = parseInput(query, uploadQuery);
  const length = c.req.header('content-length');
  return {
    kind: 'artifact',
    from: { name, body: c.env.incoming, size: length ? Number(length) : undefined },
    sha256,
    clean,
    hot,
  };
}

/** The ref, file or URL, for the audit trail. A URL loses its credentials and its query, in whichever field it came. */
export function nameOf(source: Source): string | null {
  const name = source.kind === 'git' ? source.ref : 'url' in source.from ? source.from.url : source.from.name;
  if (name === undefined || !/[:?]/.test(name)) return name ?? null;
  const url = /^https?:/i.test(name) && URL.canParse(name) ? new URL(name) : undefined;
  return url ? url.origin + url.pathname : null;
}
