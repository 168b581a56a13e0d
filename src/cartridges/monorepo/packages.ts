import { type LocalPackage, localPackages, pathDependencies } from '../node/install-inputs.ts';
import { dependenciesFirst } from '../node/scripts.ts';
import { installDirectory } from './workspace.ts';

/** The packages whose install scripts the app needs: the top of its workspace first, itself, and those that it uses. */
export function usedPackages(repo: string): LocalPackage[] {
  const top = installDirectory(repo);
  const all = localPackages(top);
  if (top === repo) return all;
  const used = new Set(all.filter(({ directory }) => directory === repo));
  for (const local of used) {
    const { dependencies, devDependencies, optionalDependencies, peerDependencies } = local.json;
    const named = { ...dependencies, ...devDependencies, ...optionalDependencies, ...peerDependencies };
    const paths = pathDependencies(local);
    for (const other of all.slice(1))
      if (Object.hasOwn(named, other.json.name ?? '') || paths.includes(other.directory)) used.add(other);
  }
  return all.filter((local, index) => index === 0 || used.has(local));
}

/** The other members of its workspace that the app uses, each after those that it uses itself. */
export function usedMembers(repo: string): LocalPackage[] {
  const top = installDirectory(repo);
  if (top === repo) return [];
  return dependenciesFirst(usedPackages(repo)).filter(
    ({ directory, byPath }) => !byPath && directory !== repo && directory !== top,
  );
}
