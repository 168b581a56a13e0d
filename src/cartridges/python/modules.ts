import { basename, dirname, join, relative } from 'node:path';
import { filesIn } from '../../hooks/find.ts';
import { sourceOf } from '../dev-server/calls.ts';

/** A Python file of the repository, and how it is imported. */
export interface Module {
  file: string;
  /** The folder that its dotted name starts from. */
  root: string;
  module: string;
}

/** Goes by the packages that a file lies in, and by how it imports its neighbours. */
export function moduleAt(repo: string, file: string): Module {
  const folder = dirname(file);
  const imports = [...sourceOf(repo, file).matchAll(/^[ \t]*(?:from|import) +(\.|\w+)/gm)].map(
    ([, name = '']) => name,
  );
  const names = filesIn(repo, folder);
  const isPackage = (path: string): boolean => path !== '.' && filesIn(repo, path).includes('__init__.py');
  let root = folder;
  while (isPackage(root)) root = dirname(root);
  // A folder with no __init__.py is a package too, where it is imported by its name.
  for (let above = root; above !== '.'; above = dirname(above))
    if (imports.includes(basename(above)) && !names.includes(`${basename(above)}.py`)) root = dirname(above);
  if (root === folder && folder !== '.' && imports.includes('.')) root = dirname(folder);
  const importsAsScript =
    basename(file) !== '__init__.py' &&
    !imports.some((name) => name === '.' || folder.split('/').includes(name)) &&
    imports.some((name) => names.includes(`${name}.py`) || isPackage(join(folder, name)));
  if (importsAsScript) root = folder;
  return {
    file,
    root,
    module: relative(root, file)
      .replace(/(\/__init__)?\.py$/, '')
      .replaceAll('/', '.'),
  };
}
