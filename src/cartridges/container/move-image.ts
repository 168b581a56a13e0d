import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { z } from 'zod';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from '../../base/guarded-fs.ts';
import { digestSchema, type Image, MANIFEST_TYPE, requireArchitecture } from './images.ts';

const blobSchema = z.object({ mediaType: z.string(), digest: digestSchema, size: z.int() });
const manifestSchema = z.object({ config: blobSchema, layers: z.array(blobSchema) });
const names = z.record(z.string(), z.unknown()).nullish();
const words = z.array(z.string()).nullish();
const configSchema = z.object({
  architecture: z.string(),
  config: z
    .object({
      User: z.string().nullish(),
      WorkingDir: z.string().nullish(),
      ExposedPorts: names,
      Volumes: names,
      Entrypoint: words,
      Cmd: words,
    })
    .nullish(),
});

/** Moves the one image of the OCI layout `saved` into the layout `target`, and says what it is. */
export function moveImage(saved: string, target: string): Omit<Image, 'uid' | 'gid'> & { user: string } {
  const blob = (layout: string, digest: string): string => join(layout, 'blobs', digest.replace(':', '/'));
  const read = (path: string): unknown => JSON.parse(readFileSync(path, 'utf8'));
  const [listed] = z
    .object({ manifests: z.tuple([blobSchema]) })
    .parse(read(join(saved, 'index.json'))).manifests;
  const { config, layers } = manifestSchema.parse(read(blob(saved, listed.digest)));
  const { architecture, config: own } = configSchema.parse(read(blob(saved, config.digest)));
  requireArchitecture({ architecture });

  mkdirSync(join(target, 'blobs/sha256'), { recursive: true });
  for (const digest of new Set([config, ...layers].map((each) => each.digest)))
    renameSync(blob(saved, digest), blob(target, digest));
  // Without podman's annotations, which tell how the image came about and would change the deployment's id.
  const manifest = JSON.stringify({ schemaVersion: 2, mediaType: MANIFEST_TYPE, config, layers });
  const digest = `sha256:${createHash('sha256').update(manifest).digest('hex')}`;
  writeFileSync(blob(target, digest), manifest);
  return {
    digest,
    size: Buffer.byteLength(manifest),
    architecture,
    user: own?.User ?? '',
    workdir: own?.WorkingDir || '/',
    ports: Object.keys(own?.ExposedPorts ?? {}).flatMap((port) =>
      /^\d+(\/tcp)?$/.test(port) ? [Number.parseInt(port, 10)] : [],
    ),
    volumes: Object.keys(own?.Volumes ?? {}),
    program: own?.Entrypoint?.[0] ?? own?.Cmd?.[0] ?? null,
  };
}
