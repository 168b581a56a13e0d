import { join } from 'node:path';
import { existsSync } from '../../../base/guarded-fs.ts';
import { pagesFolder } from '../detect.ts';
import type { PhpFramework } from './framework.ts';

const FROM_GIT =
  'Only uploads outlive a deploy. Commit plugins, themes and updates: those installed from the dashboard stay behind.';

export const wordpress: PhpFramework = {
  name: 'WordPress',
  detect: ({ repo }) =>
    ['wp-load.php', 'wp-config.php']
      .map((name) => inRoot(repo, name))
      .find((file) => existsSync(join(repo, file))),

  plan({ repo }) {
    const has = (name: string): boolean => existsSync(join(repo, inRoot(repo, name)));
    const isConfigured = has('wp-config.php') || existsSync(join(repo, 'wp-config.php'));
    return {
      // Bedrock keeps the content in app/.
      shared_paths: [
        inRoot(repo, has('app/themes') && !has('wp-content') ? 'app/uploads/' : 'wp-content/uploads/'),
      ],
      notes: [
        isConfigured
          ? FROM_GIT
          : `There is no wp-config.php, so the first visitor can set the site up, and the next deploy forgets that. Commit one that reads its secrets with getenv(). ${FROM_GIT}`,
      ],
    };
  },

  extensions: (repo) =>
    existsSync(join(repo, inRoot(repo, 'wp-content/db.php')))
      ? []
      : [{ wanted: 'mysqli', source: 'WordPress' }],
};

function inRoot(repo: string, name: string): string {
  return join(pagesFolder(repo) ?? '.', name);
}
