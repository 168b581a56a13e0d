import { basename, join, relative } from 'node:path';
import { readHead } from '../base/files.ts';
import { lstatSync, readFileSync } from '../base/guarded-fs.ts';
import { pacer } from '../base/time.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import { isDependencyDirectory, isNextOutput, pathList } from '../gear/data-files.ts';
import type { GearPaths } from '../gear/paths.ts';

// A build runs in the staging directory, which is then renamed. The final path cannot be written in its place: that
// path has the id, which is made from the contents, and it differs from gear to gear. So the user is told.

const LARGEST_BYTES = 16 << 20;
/** Above this, a look at the start of a file may save reading it. */
const LARGE_BYTES = 256 << 10;

// Many tools record where they ran, and never open that path again once the app runs.
const TOOLS_DIRECTORY =
  /(^|\/)(\.(next|nuxt|svelte-kit|astro|angular|turbo|vite|nx|gradle|git|bundle|[\w-]*cache)|__pycache__|CMakeFiles|[^/]+\.(egg|dist)-info|(tmp|var)\/cache|target\/[^/]+\/(build|deps|incremental|\.fingerprint)|maven-status|obj|coverage|logs?)$/;
const TOOLS_FILE =
  /(\.(map|log|d|mk|cmake|ninja|tsbuildinfo|pdb|eslintcache|nft\.json)|(^|[/-])stats\.(json|html)|(^|\/)(Makefile|CMakeCache\.txt|config\.(status|gypi)|compile_commands\.json|\.ninja_\w+|nitro\.json))$/;
/** The code that Prisma and Astro generate has the path, and finds its files relative to itself. */
const TOOLS_CODE = ['"sourceFilePath"', '"fromEnvVar"', '"hrefRoot"', '@astrojs/node'];
/** Bundlers and compilers name source files in comments, module ids and debugging data. */
const SOURCE_FILE =
  /\/node_modules(\/|$)|\.([cm]?ts|[jt]sx|vue|svelte|astro|s[ac]ss|less|mdx|go|rs|c|cc|cpp|h|java|prisma)$/;

/** A notice about the files that a build has written since `since`, and that hold the path of the staging directory. */
export async function stagingPathAdvice(
  { home, staging }: GearPaths,
  tree: DirectoryEntry,
  since: number,
  signal: AbortSignal,
): Promise<string[]> {
  // The end of the path is the same by whichever links the build came to it.
  const needle = join(basename(home), relative(home, staging.root));
  const pace = pacer(signal);
  const holders: string[] = [];
  const search = async ({ entries }: DirectoryEntry, prefix: string): Promise<void> => {
    if (isNextOutput(entries)) return;
    for (const entry of entries) {
      const path = prefix + entry.name;
      if (entry.type === 'directory') {
        if (!isDependencyDirectory(path) && !TOOLS_DIRECTORY.test(path)) await search(entry, `${path}/`);
      } else if (entry.type === 'file' && entry.size <= LARGEST_BYTES && !TOOLS_FILE.test(path)) {
        const file = join(staging.checkout, path);
        const isLargeBinary = (): boolean => entry.size > LARGE_BYTES && readHead(file, 1024).includes(0);
        if (lstatSync(file).ctimeMs >= since && !isLargeBinary() && reliesOnPath(readFileSync(file), needle))
          holders.push(path);
        await pace();
      }
    }
  };
  const repo = tree.entries.find(({ name }) => name === basename(staging.checkout));
  if (repo?.type === 'directory') await search(repo, '');
  if (holders.length === 0) return [];
  return [
    `The build stored the path of its own directory in ${pathList(holders)}. That directory, ${staging.checkout}, is gone when the app runs. ` +
      'Store a path relative to the repository, read $GEAR_REPO_DIR at run time, or write the file in the deploy hook.',
  ];
}

/** Binary files are passed over: compilers put the path in their debugging data. */
export function reliesOnPath(bytes: Buffer, directory: string): boolean {
  const escaped = directory.replaceAll('/', '\\/');
  if (!bytes.includes(directory) && !bytes.includes(escaped)) return false;
  if (bytes.includes(0) || TOOLS_CODE.some((mark) => bytes.includes(mark))) return false;
  const [, ...rests] = bytes.toString('latin1').replaceAll('\\/', '/').split(directory);
  return rests.some((rest) => !SOURCE_FILE.test(/^[\w./@+[\]-]*/.exec(rest)?.[0] ?? ''));
}
