import { join } from 'node:path';
import { z } from 'zod';
import { readHead } from '../../base/files.ts';
import { existsSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';

export const TOOLS = ['node', 'bun', 'deno'] as const;
export type Tool = (typeof TOOLS)[number];

const runtimeSchema = z.object({
  tool: z.enum(TOOLS),
  version: z.string().regex(/^\d{1,9}\.\d{1,9}\.\d{1,9}$/),
  /** Set if the build used the host's own. A host whose own is outside any of these ranges downloads `version`. */
  hosts: z.array(z.string()).optional(),
});
const recordSchema = z.object({ format: z.literal(1), runtimes: z.array(runtimeSchema).max(TOOLS.length) });

/** The exact version of Node, Bun or Deno that a deployment was built with. */
export type NamedRuntime = z.output<typeof runtimeSchema>;

export function namedRuntimes(paths: DeploymentPaths): NamedRuntime[] {
  return readRuntimes(recordFile(paths));
}

export function recordFile({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'gearshift-runtimes.json');
}

export function readRuntimes(file: string): NamedRuntime[] {
  try {
    return existsSync(file)
      ? recordSchema.parse(JSON.parse(readHead(file, 64 << 10).toString())).runtimes
      : [];
  } catch {
    // An artifact may have a file of its own there.
    return [];
  }
}

export function writeRuntimes(file: string, runtimes: NamedRuntime[]): void {
  rmSync(file, { force: true });
  if (runtimes.length > 0) writeFileSync(file, `${JSON.stringify({ format: 1, runtimes }, null, 2)}\n`);
}

/** "Node 24.1.0". */
export function titleOf(tool: Tool, version?: string): string {
  return `${{ node: 'Node', bun: 'Bun', deno: 'Deno' }[tool]}${version ? ` ${version}` : ''}`;
}
