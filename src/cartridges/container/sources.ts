import { join } from 'node:path';
import { z } from 'zod';
import { readHead } from '../../base/files.ts';
import { existsSync, statSync } from '../../base/guarded-fs.ts';

const DOCKERFILES = ['Containerfile', 'Dockerfile', 'dockerfile'];
const COMPOSE_FILES = ['compose', 'docker-compose', 'podman-compose', 'container-compose'].flatMap((stem) => [
  `${stem}.yaml`,
  `${stem}.yml`,
]);

const dockerManifestSchema = z.array(z.object({ Config: z.string(), Layers: z.array(z.string()) })).min(1);

export function dockerfileOf(directory: string): string | undefined {
  return DOCKERFILES.find((name) => isFile(join(directory, name)));
}

export function composeFileOf(repo: string): string | undefined {
  return COMPOSE_FILES.find((name) => isFile(join(repo, name)));
}

export interface SavedImage {
  format: 'docker-archive' | 'oci';
  count: number;
}

/** Whether these files are an unpacked `docker save` or OCI archive. Docker's newer ones are both. */
export function savedImageIn(repo: string): SavedImage | undefined {
  const docker = dockerManifestSchema.safeParse(jsonAt(join(repo, 'manifest.json'))).data;
  if (docker) return { format: 'docker-archive', count: docker.length };
  if (!existsSync(join(repo, 'oci-layout'))) return undefined;
  const index = z
    .object({ manifests: z.array(z.unknown()) })
    .safeParse(jsonAt(join(repo, 'index.json'))).data;
  return index && { format: 'oci', count: index.manifests.length };
}

function isFile(path: string): boolean {
  return existsSync(path) && statSync(path).isFile();
}

function jsonAt(path: string): unknown {
  try {
    return JSON.parse(readHead(path, 1 << 20).toString());
  } catch {
    return undefined;
  }
}
