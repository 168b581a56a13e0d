import { join } from 'node:path';
import { peek } from '../../advice/read.ts';
import type { PlanInput, PlanPart } from '../../plan/plan.ts';
import { hasOnePage } from '../../static/pages.ts';
import { readPackageJson } from '../package-json.ts';
import { configText, has, majorOf, withoutComments } from './project.ts';
import { asBasePath, dependsOn, optionOf, type SiteTool, settingOf, siteFramework } from './site.ts';

const TOOLS: SiteTool[] = [
  {
    name: 'Create React App',
    packages: ['react-scripts'],
    builds: /^(react-scripts|craco|react-app-rewired|rescripts)( -\S+)* build\b/,
    output(repo) {
      const settings = ['package.json', '.env.production', '.env'].map((name) => peek(repo, name)).join('\n');
      return {
        roots: [/\bBUILD_PATH=["']?([\w./-]+)/.exec(settings)?.[1], 'build'],
        base: asBasePath(settingOf(settings, 'homepage')?.replace(/^https?:\/\/[^/]+/, '')),
        spa: true,
      };
    },
    more: (app) => forWebpack4(app, 'react-scripts'),
  },
  {
    name: 'Vue CLI',
    packages: ['@vue/cli-service'],
    builds: /^vue-cli-service build\b/,
    output(repo, command) {
      const config = configText(repo, 'vue');
      return {
        roots: [optionOf(command, '--dest'), settingOf(config, 'outputDir'), 'dist'],
        base: asBasePath(settingOf(config, 'publicPath')),
        spa: (_, root) => dependsOn(repo, 'vue-router') || hasOnePage(repo, root, 'public'),
        hashed: ['js', 'css', 'img', 'fonts'],
      };
    },
    more: (app) => forWebpack4(app, '@vue/cli-service'),
  },
  {
    name: 'Docusaurus',
    packages: ['@docusaurus/core'],
    builds: /^docusaurus build\b/,
    output: (repo, command) => ({
      roots: [optionOf(command, '--out-dir'), 'build'],
      base: asBasePath(settingOf(configText(repo, 'docusaurus'), 'baseUrl')),
      spa: false,
    }),
  },
  {
    name: 'VitePress',
    packages: ['vitepress'],
    builds: /^vitepress build\b/,
    defaultBuild(repo) {
      const script = readPackageJson(repo).scripts['docs:build'];
      return script?.startsWith('vitepress build') ? script : undefined;
    },
    output: (_, command) => ({
      roots: [
        optionOf(command, '--outDir'),
        join(/^vitepress build ([^-\s]\S*)/.exec(command)?.[1] ?? '.', '.vitepress/dist'),
      ],
      spa: false,
    }),
  },
  {
    name: 'Gatsby',
    packages: ['gatsby'],
    builds: /^gatsby build\b/,
    output: () => ({ roots: ['public'], spa: false, hashed: ['.'] }),
  },
  {
    name: 'Eleventy',
    packages: ['@11ty/eleventy'],
    builds: /^eleventy(?= |$)/,
    defaultBuild: () => 'eleventy',
    output(repo, command) {
      const config = configText(repo, 'eleventy') || withoutComments(peek(repo, '.eleventy.js'));
      return {
        roots: [optionOf(command, '--output'), settingOf(config, 'output'), '_site'],
        base: asBasePath(optionOf(command, '--pathprefix') ?? settingOf(config, 'pathPrefix')),
        spa: false,
      };
    },
  },
  {
    name: 'Parcel',
    packages: ['parcel', 'parcel-bundler'],
    builds: /^parcel build\b/,
    output: (_, command) => ({
      roots: [optionOf(command, '-d|--dist-dir|--out-dir'), 'dist'],
      base: asBasePath(optionOf(command, '--public-url')),
      spa: hasOnePage,
    }),
    more: () => ({ caches: ['.parcel-cache'] }),
  },
  {
    name: 'Expo',
    packages: ['expo'],
    builds: /^expo export\b/,
    defaultBuild: (repo) =>
      dependsOn(repo, 'react-native-web') && !has(repo, 'dist') ? 'expo export --platform web' : undefined,
    output: (_, command) => ({
      roots: [optionOf(command, '--output-dir'), 'dist', 'web-build'],
      spa: hasOnePage,
      hashed: ['assets'],
    }),
  },
];

/** The tools that need no more than a row. */
export const SITE_TOOLS = TOOLS.map(siteFramework);

/** Before its version 5, each of these tools uses webpack 4, whose MD4 hashes Node 17 and later must be told to allow. */
function forWebpack4({ repo }: PlanInput, name: string): PlanPart {
  return (majorOf(repo, name) ?? 5) < 5 ? { build_env: { NODE_OPTIONS: '--openssl-legacy-provider' } } : {};
}
