import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { checkoutOf } from '../../gear/app-directory.ts';
import { peek } from '../advice/read.ts';

/**
 * The directory that an app's Dockerfile is built in. In a monorepo, many are written to be built from the top: they
 * copy files that only the top has, or prune the workspace with Turborepo.
 */
export function buildContext(repo: string, dockerfile: string): string {
  const top = checkoutOf(repo);
  if (top === repo) return repo;
  const text = peek(repo, dockerfile)
    .replace(/^\s*#.*\n/gm, '')
    .replace(/\\\r?\n/g, ' ');
  const sources = [...text.matchAll(/^\s*(?:COPY|ADD)\s+(.*)/gim)]
    .filter(([line]) => !line.includes('--from='))
    .flatMap(([, words = '']) => (words.match(/[^\s"',[\]]+/g) ?? []).slice(0, -1))
    .map((source) => source.replace(/\*$/, ''))
    .filter((source) => !source.startsWith('--') && !source.includes('..'));
  const isOnlyAtTop = (source: string): boolean =>
    existsSync(join(top, source)) && !existsSync(join(repo, source));
  return sources.some(isOnlyAtTop) || /\bturbo(@\S+)? prune\b/.test(text) ? top : repo;
}
