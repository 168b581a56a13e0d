import { hasPackageJson } from './node/assets.ts';
import { node } from './node.ts';
import { python } from './python.ts';
import { serverSource } from './static/server-source.ts';
import { servedRoot } from './static.ts';

/** Whether an app with no Procfile has a Node or Python server, beside which another language's files are for tools. */
export function startsAsNodeOrPython(repo: string): boolean {
  const argv = hasPackageJson(repo) || node.detect(repo) ? node.webCommand(repo, {}) : undefined;
  if (argv && servedRoot(argv) === undefined) return true;
  if (!python.detect(repo)) return false;
  return (
    python.webCommand(repo, {}) !== undefined ||
    [...serverSource(repo, '.')].some((file) => file.endsWith('.py'))
  );
}
