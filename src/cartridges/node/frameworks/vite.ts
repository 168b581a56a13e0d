import { posix } from 'node:path';
import { peek } from '../../advice/read.ts';
import { hasOnePage } from '../../static/pages.ts';
import { configText, has, plainPath, withoutComments } from './project.ts';
import { asBasePath, dependsOn, optionOf, settingOf, siteFramework } from './site.ts';

const ROUTERS = [
  'react-router',
  'react-router-dom',
  '@tanstack/react-router',
  'wouter',
  'vue-router',
  '@solidjs/router',
  'preact-iso',
  'svelte-routing',
];

export const vite = siteFramework({
  name: 'Vite',
  packages: ['vite', 'rolldown-vite'],
  builds: /^vite( .*)? build\b/,
  defaultBuild: (repo) => (hasOnlyModules(repo) && !has(repo, 'dist') ? 'vite build' : undefined),
  output(repo, command) {
    const named = plainPath(optionOf(command, '-c|--config'));
    const config = named ? withoutComments(peek(repo, named)) : configText(repo, 'vite');
    // Vite takes its other folders from `root`, unless the configuration has made them absolute.
    const root = settingOf(config, 'root') ?? '.';
    const outDir = optionOf(command, '--outDir') ?? settingOf(config, 'outDir') ?? 'dist';
    const copied = posix.join(root, settingOf(config, 'publicDir') ?? 'public');
    const isAbsolute = /\boutDir\s*:\s*[\w.]+\(/.test(config);
    return {
      roots: [isAbsolute ? outDir : posix.join(root, outDir)],
      base: asBasePath(optionOf(command, '--base') ?? settingOf(config, 'base')),
      spa:
        settingOf(config, 'appType') !== 'mpa' &&
        ((_, site) => dependsOn(repo, ...ROUTERS) || hasOnePage(repo, site, copied)),
    };
  },
});

/** Whether the home page's own scripts are modules. A build would leave out any other script. */
function hasOnlyModules(repo: string): boolean {
  const scripts =
    peek(repo, 'index.html').match(/<script\b[^<>]*\ssrc=["']?(?!\/\/|\w+:)[\w./][^<>]*>/gi) ?? [];
  return scripts.length > 0 && scripts.every((tag) => /\stype=["']?module/i.test(tag));
}
