import { join } from 'node:path';
import { existsSync, lstatSync, readdirSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { findHook } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { hasOwnServer } from '../dev-server/built-site.ts';
import { readPackageJson } from '../node/package-json.ts';
import { BUILT_ROOT_FILE, isPlainFolder, usualRoots } from './root.ts';
import { unbuiltSign } from './unbuilt.ts';

const DEPTH = 4;
const NO_SITE =
  /^(node_modules|bower_components|vendor|venv|coverage|htmlcov|storybook-static|.*reports?|\.(?!output$|vitepress$|vuepress$).*)$/;
const OUTPUT_NAME = /^([._]?(dist|build|site|out|output)|public|public_html|www|htdocs)(\/|$)/;
const BUNDLER = /\b(vite build|parcel build|react-scripts build|vue-cli-service build|eleventy)\b/;

/**
 * Call this before a build, and what it returns afterwards. If the build has made a site that the usual order of
 * document roots would miss, its folder is recorded in the deployment.
 */
export function watchForBuiltSite(repo: string, cartridge = 'static'): () => void {
  if (!mayBuildSite(repo, cartridge)) return () => {};
  const before = indexPages(repo);
  return () => {
    const built = [...indexPages(repo)].flatMap(([folder, time]) =>
      before.get(folder) === time ? [] : folder,
    );
    const root = missedSite(repo, built);
    if (root === undefined) return;
    rmSync(join(repo, BUILT_ROOT_FILE), { force: true });
    writeFileSync(join(repo, BUILT_ROOT_FILE), `${root}\n`);
  };
}

function mayBuildSite(repo: string, cartridge: string): boolean {
  if (!['node', 'static'].includes(cartridge) || readAppConfig(repo).document_root) return false;
  const scripts = cartridge === 'node' ? readPackageJson(repo).scripts : {};
  const builds = scripts.build ?? scripts['heroku-postbuild'] ?? findHook(repo, 'build');
  return Boolean(builds) && !(scripts.start && hasOwnServer(repo));
}

function missedSite(repo: string, built: string[]): string | undefined {
  const [usual] = usualRoots(repo);
  if (usual !== undefined && built.includes(usual)) return undefined;
  const sites = built.filter(
    (folder) =>
      isPlainFolder(folder) &&
      !built.some((outer) => folder.startsWith(`${outer}/`)) &&
      // The client's half of an app that renders on a server is no site.
      !(folder.includes('/') && existsSync(join(repo, folder, '../server'))),
  );
  const [site, another] = sites.length > 1 ? sites.filter((folder) => OUTPUT_NAME.test(folder)) : sites;
  if (site === undefined || another !== undefined) return undefined;
  if (usual === undefined || unbuiltSign(repo, usual)) return site;
  // A build may also add a part, such as blog/, to a site that is written by hand.
  const links = peek(repo, join(usual, 'index.html')).matchAll(/(?:href|src)=["']?\.?\/?([^"'\s>]+)/g);
  if (site.startsWith(`${usual}/`) || [...links].some(([, to]) => `${to}/`.startsWith(`${site}/`)))
    return undefined;
  return OUTPUT_NAME.test(site) || BUNDLER.test(peek(repo, 'package.json')) ? site : undefined;
}

/** For each folder with an index.html, when that file last changed. Links are not followed. */
function indexPages(repo: string): Map<string, number> {
  const pages = new Map<string, number>();
  const folders = ['.'];
  for (const folder of folders) {
    for (const entry of readdirSync(join(repo, folder), { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.name === 'index.html') pages.set(folder, lstatSync(join(repo, path)).ctimeMs);
      else if (entry.isDirectory() && !NO_SITE.test(entry.name) && isPlainFolder(path)) {
        if (path.split('/').length <= DEPTH) folders.push(path);
      }
    }
  }
  return pages;
}
