import { fileURLToPath } from 'node:url';

/** A file in the package's assets/, which apps and hooks run. */
export function assetPath(name: string): string {
  return fileURLToPath(new URL(`../../assets/${name}`, import.meta.url));
}
