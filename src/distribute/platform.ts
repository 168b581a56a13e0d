import { execFileSync } from 'node:child_process';
import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { ifExists, isElf, readHead } from '../base/files.ts';
import { quoted } from '../base/text.ts';
import { pacer } from '../base/time.ts';
import { type DirectoryEntry, type FileEntry, shortId } from '../content/manifest.ts';

/** What compiled code depends on. `glibc` is null under another C library. */
export const platformSchema = z.object({ arch: z.string(), glibc: z.string().nullable(), node: z.string() });
export type Platform = z.output<typeof platformSchema>;

let own: Platform | undefined;

export function thisPlatform(): Platform {
  own ??= { arch: process.arch, glibc: glibcVersion(), node: process.versions.node.split('.', 1)[0] ?? '' };
  return own;
}

export function describePlatform({ arch, glibc, node }: Platform): string {
  return `${arch}, ${glibc ? `glibc ${glibc}` : 'no glibc'}, Node ${node}`;
}

/** The path of one compiled file in a deployment: a Node addon if there is any, since that needs the most. */
export async function findNativeFile(
  directories: Map<string, DirectoryEntry>,
  sourceOf: (path: string, file: FileEntry) => string,
  signal: AbortSignal,
): Promise<string | null> {
  const pace = pacer(signal);
  let found: string | null = null;
  for (const [parent, { entries }] of directories) {
    for (const entry of entries) {
      if (entry.type !== 'file') continue;
      const addon = entry.name.endsWith('.node');
      if (!addon && (found !== null || !(entry.executable || /\.so(\.|$)/.test(entry.name)))) continue;
      const path = `${parent}/${entry.name}`.slice(1);
      const head = ifExists(() => readHead(sourceOf(path, entry), 4));
      if (head && isElf(head)) found = path;
      if (addon && found === path) return found;
      await pace();
    }
  }
  return found;
}

/** Code that was compiled against one glibc runs on a later one. */
export function requireCompatible(id: string, native: string, built: Platform, here: Platform): void {
  const libcFits =
    built.glibc === null || here.glibc === null
      ? built.glibc === here.glibc
      : here.glibc.localeCompare(built.glibc, 'en', { numeric: true }) >= 0;
  if (built.arch === here.arch && libcFits && (!native.endsWith('.node') || built.node === here.node)) return;
  throw new GearError(
    'platform_mismatch',
    `${shortId(id)} has native code (${quoted(native)}) for ${describePlatform(built)}, and this host has ${describePlatform(here)}.`,
    "Keep the app's gears on hosts of one platform: `gear agents` shows each one's.",
  );
}

function glibcVersion(): string | null {
  try {
    return (
      /[\d.]+/.exec(
        execFileSync('getconf', ['GNU_LIBC_VERSION'], { encoding: 'utf8', stdio: 'pipe' }),
      )?.[0] ?? null
    );
  } catch {
    // Only glibc knows that name.
    return null;
  }
}
