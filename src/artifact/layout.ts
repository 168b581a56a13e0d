import { readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { GearError } from '../base/errors.ts';
import { quoted } from '../base/text.ts';
import { CONTENT_DIRECTORIES } from '../gear/paths.ts';
import { unsafeEntry } from './refusals.ts';
import type { Node } from './tree-writer.ts';

// Each of these functions runs once, before V8 has compiled it, and then forEach is several times faster than for-of.
type Nodes = Map<string, Node>;

const MARKS_OF_AN_APP =
  /^(package\.json|server\.js|procfile|index\.html|requirements\.txt|pyproject\.toml|(app|wsgi|setup)\.py|\.gear|\.openshift)$/i;
/** A weaker sign, since one may lie beside an app that does not use it. */
const MARKS_OF_AN_IMAGE = /^((docker|container)file|((docker|podman|container)-)?compose\.ya?ml)$/i;
const APPLE_DOUBLE = '00051607';
const MOST_LINK_HOPS = 40;

export interface Arranged {
  /** What the user should know. */
  notices: string[];
  /** Each of the deployment's directories, and what the paths in it began with in the archive. */
  parts: [name: string, prefix: string][];
}

/**
 * Makes the links of an archive that was written to `unpacked`, and moves its parts to their places in
 * `deployment`.
 */
export function arrange(unpacked: string, nodes: Nodes, deployment: string, folder = ''): Arranged {
  // `gear archive` begins with this file, and its every byte counts towards the id.
  if (nodes.keys().next().value !== 'metadata.json') dropMacFiles(unpacked, nodes);
  if (nodes.size === 0)
    throw new GearError('invalid_artifact', 'The archive is empty.', 'Pack the app into it.');
  const wrapper = wrapperOf(nodes, folder);
  const root = join(unpacked, wrapper);
  const inside = wrapper
    ? renamed(nodes, (path) => path.startsWith(wrapper) && path.slice(wrapper.length))
    : nodes;
  const top = childrenOf(inside, '');
  const parts = top.filter((name) => partNamed(name) && inside.get(name)?.type === 'directory');
  const strays = top.filter(
    (name) => !parts.includes(name) && name !== 'metadata.json' && name !== 'manifest',
  );
  // An app at the top may have a folder of its own named repo or dependencies.
  const inRepo = childrenOf(inside, 'repo/');
  const repoIsTheApp =
    parts.includes('repo') &&
    !isApp(strays) &&
    (parts.length > 1 || isApp(inRepo) || (makesImage(inRepo) && !makesImage(strays)));
  if (parts.length === 0 || (strays.length > 0 && !repoIsTheApp)) {
    makeLinks(root, inside, () => true);
    renameSync(root, join(deployment, 'repo'));
    return { notices: [], parts: [['repo', wrapper]] };
  }

  if (parts.includes('build-dependencies') && parts.includes('build_dependencies')) {
    throw unsafeEntry('build_dependencies', 'is there beside build-dependencies, its other spelling');
  }
  // In the deployment, other things lie beside the parts, and no link may lead to or through those.
  const inParts = renamed(inside, (path) => parts.includes(path.split('/', 1)[0] ?? '') && path);
  makeLinks(root, inParts, ([first]) => first === undefined || partNamed(first) !== undefined);
  for (const name of parts) renameSync(join(root, name), join(deployment, partNamed(name) ?? name));
  if (inside.get('metadata.json')?.type === 'file')
    renameSync(join(root, 'metadata.json'), join(deployment, 'metadata.json'));
  const leftOut = strays.slice(0, 10).map(quoted).join(', ');
  return {
    notices: leftOut ? [`Left out, since they are beside repo/ and not in it: ${leftOut}`] : [],
    parts: parts.map((name) => [partNamed(name) ?? name, `${wrapper}${name}/`]),
  };
}

/** Without those for which `rename` gives false. */
function renamed(nodes: Nodes, rename: (path: string) => string | false): Nodes {
  const result: Nodes = new Map();
  nodes.forEach((node, path) => {
    const to = rename(path);
    if (to !== false) result.set(to, node);
  });
  return result;
}

/** The one folder around everything else, with its slash, or "". It is none if the app's `folder` starts with it. */
function wrapperOf(nodes: Nodes, folder: string): string {
  const [only, ...others] = childrenOf(nodes, '');
  if (only === undefined || others.length > 0 || nodes.get(only)?.type !== 'directory') return '';
  if (nodes.has(folder) && !nodes.has(`${only}/${folder}`)) return '';
  return isApp([only]) || partNamed(only) ? '' : `${only}/`;
}

function makeLinks(root: string, nodes: Nodes, mayEndAt: (path: string[]) => boolean): void {
  nodes.forEach((node, path) => {
    if (node.type !== 'link') return;
    const end = resolve(nodes, path.split('/'));
    if (!end || !mayEndAt(end)) {
      throw unsafeEntry(
        node.name,
        `is a link to ${quoted(node.target)}, which leads outside the archive or in a circle`,
      );
    }
    symlinkSync(node.target, join(root, path));
  });
}

function isApp(names: string[]): boolean {
  return names.some((name) => MARKS_OF_AN_APP.test(name));
}

function makesImage(names: string[]): boolean {
  return names.some((name) => MARKS_OF_AN_IMAGE.test(name));
}

function partNamed(name: string): string | undefined {
  return CONTENT_DIRECTORIES.find(
    (part) => part === (name === 'build_dependencies' ? 'build-dependencies' : name),
  );
}

function childrenOf(nodes: Nodes, prefix: string): string[] {
  return [...nodes.keys()]
    .filter((path) => path.startsWith(prefix) && !path.includes('/', prefix.length))
    .map((path) => path.slice(prefix.length));
}

/** Follows a path as the kernel would, through the archive's links. Undefined if it ever leaves the archive. */
function resolve(nodes: Nodes, path: string[]): string[] | undefined {
  const ahead = [...path];
  const here: string[] = [];
  let hops = 0;
  for (let part = ahead.shift(); part !== undefined; part = ahead.shift()) {
    if (part === '' || part === '.') continue;
    if (part === '..') {
      if (here.pop() === undefined) return undefined;
      continue;
    }
    const node = nodes.get([...here, part].join('/'));
    if (node?.type !== 'link') {
      // What the archive lacks may be made later, as a link, so nothing can be said of a way back out of it.
      if (!node && ahead.includes('..')) return undefined;
      here.push(part);
    } else if (node.target.startsWith('/') || ++hops > MOST_LINK_HOPS) {
      return undefined;
    } else {
      ahead.unshift(...node.target.split('/'));
    }
  }
  return here;
}

/** What the Finder and macOS's tar add to an archive unasked. */
function dropMacFiles(unpacked: string, nodes: Nodes): void {
  nodes.forEach((node, path) => {
    if (!path.includes('_')) return;
    const file = `${unpacked}/${path}`;
    const added = /(^|\/)(__MACOSX(\/|$)|\.DS_Store$)/.test(path);
    const fork = !added && node.type === 'file' && node.size < 16 << 20 && /(^|\/)\._[^/]*$/.test(path);
    if (!added && !(fork && readFileSync(file).toString('hex', 0, 4) === APPLE_DOUBLE)) return;
    rmSync(file, { recursive: true, force: true });
    nodes.delete(path);
  });
}
