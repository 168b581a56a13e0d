// @module-tag slow
import { HTTPS_FLAGS, SERVER_CHECKS } from './proxy.ts';
import { SVELTE_SERVER, sveltePages } from './server-files.ts';
import { tryFrameworks } from './trial.ts';

tryFrameworks(
  [
    {
      name: 'SvelteKit 2, with adapter-auto,',
      generate: 'npx sv@0.17.1 create . --template minimal --types ts --no-add-ons --no-install',
      files: (version) => ({ ...sveltePages(version), ...SVELTE_SERVER }),
      plan: ['SvelteKit', 'node build/index.js'],
      ...SERVER_CHECKS,
    },
  ],
  HTTPS_FLAGS,
);
