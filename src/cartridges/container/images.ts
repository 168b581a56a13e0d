import { join } from 'node:path';
import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { mkdirSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';

// A deployment's images are an OCI layout among its dependencies, with each layer an uncompressed file named by its
// hash. So the file store shares layers, and distribution sends only those that a gear lacks.

export const digestSchema = z.string().regex(/^sha256:[0-9a-f]{64}$/);

/** It becomes part of paths and of shell scripts. */
export const serviceNameSchema = z.string().regex(/^[a-zA-Z0-9][\w.-]*$/);

const imageSchema = z.object({
  /** The digest of its manifest, and that file's size. */
  digest: digestSchema,
  size: z.int(),
  /** Where it was pulled from, with the digest that the registry gave. */
  pulled: z.string().optional(),
  architecture: z.string(),
  uid: z.int().min(0),
  gid: z.int().min(0),
  workdir: z.string(),
  ports: z.array(z.int()),
  volumes: z.array(z.string()),
  /** The first word of its entry point or its command. */
  program: z.string().nullable(),
});

const contentsSchema = z.object({
  format: z.literal(1),
  /** By service. An app without a compose file has only `web`. */
  images: z.record(serviceNameSchema, imageSchema),
  web: serviceNameSchema,
  /** The port in the web container, if it is a fixed one. */
  port: z.int().nullable(),
  network: z.enum(['host', 'private']),
  compose: z.string().nullable(),
});

export type Image = z.output<typeof imageSchema>;
export type Contents = z.output<typeof contentsSchema>;

export const MANIFEST_TYPE = 'application/vnd.oci.image.manifest.v1+json';
const ARCHITECTURES: Record<string, string[]> = {
  x64: ['amd64', '386'],
  ia32: ['386'],
  arm64: ['arm64', 'arm'],
  ppc64: ['ppc64le'],
};

export function layoutOf({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'images');
}

export function findContents(paths: DeploymentPaths): Contents | undefined {
  try {
    return contentsSchema.parse(JSON.parse(String(readIfExists(join(paths.dependencies, 'images.json')))));
  } catch {
    return undefined;
  }
}

export function readContents(paths: DeploymentPaths): Contents {
  return findContents(paths) ?? lost();
}

export function imageOf({ images }: Pick<Contents, 'images'>, service: string): Image {
  return images[service] ?? lost();
}

export function writeContents(paths: DeploymentPaths, contents: Contents): void {
  writeIndex(layoutOf(paths), Object.entries(contents.images));
  writeFileSync(join(paths.dependencies, 'images.json'), `${JSON.stringify(contents, null, 2)}\n`);
}

/** All of an OCI layout but its blobs. */
export function writeIndex(layout: string, named: [string, Image][]): void {
  const manifests = named.map(([name, { digest, size }]) => ({
    mediaType: MANIFEST_TYPE,
    digest,
    size,
    annotations: { 'org.opencontainers.image.ref.name': name },
  }));
  mkdirSync(layout, { recursive: true });
  writeFileSync(join(layout, 'oci-layout'), '{"imageLayoutVersion":"1.0.0"}');
  writeFileSync(join(layout, 'index.json'), JSON.stringify({ schemaVersion: 2, manifests }));
}

export function requireArchitecture({ architecture }: Pick<Image, 'architecture'>): void {
  const runnable = ARCHITECTURES[process.arch] ?? [process.arch];
  if (runnable.includes(architecture)) return;
  throw new GearError(
    'platform_mismatch',
    `The image is for ${architecture}, and this host is ${runnable[0]}.`,
    `Build it with --platform linux/${runnable[0]}, and keep the app's gears on hosts of one architecture.`,
  );
}

function lost(): never {
  throw new GearError(
    'deployment_changed',
    "The deployment's dependencies/images.json is missing, damaged or from a later release.",
    'See what has changed with `gear verify`, and deploy again with --force-clean-build.',
  );
}
