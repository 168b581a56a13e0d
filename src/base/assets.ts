import { fileURLToPath } from 'node:url';

// Every bundle is two folders below the package's root, as this file is.

/** A file in the package's assets/, which apps and hooks run. */
export function assetPath(name: string): string {
  return fileURLToPath(new URL(`../../assets/${name}`, import.meta.url));
}

/** One of the programs that scripts/bundle.js lists. */
export function programPath(name: string): string {
  return fileURLToPath(new URL(`../../dist/${name}.js`, import.meta.url));
}

/** The dashboard's page, with its scripts and styles. */
export function dashboardDirectory(): string {
  return fileURLToPath(new URL('../../dist/dashboard', import.meta.url));
}
