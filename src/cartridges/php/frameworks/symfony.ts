import { join } from 'node:path';
import { existsSync } from '../../../base/guarded-fs.ts';
import { readAppConfig } from '../../../gear/app-config.ts';
import { filesIn } from '../../../hooks/find.ts';
import { runStep } from '../../../supervise/command.ts';
import { readComposerJson } from '../composer-json.ts';
import { committedVariable, migrationAdvice, type PhpFramework, runsMigrations } from './framework.ts';

const ENV_FILES = ['.env.prod.local', '.env.prod', '.env.local', '.env'];
const SQLITE = /^sqlite:\/\/\/%kernel\.project_dir%\/(var\/\w[\w.%-]*)$/;

export const symfony: PhpFramework = {
  name: 'Symfony',
  detect: ({ repo }) =>
    'symfony/framework-bundle' in readComposerJson(repo).require ? 'composer.json' : undefined,

  plan({ repo, env }) {
    const hasOwnSecret =
      committedVariable(repo, ENV_FILES, 'APP_SECRET') !== undefined ||
      filesIn(repo, 'config/secrets/prod').some((name) => name.includes('.APP_SECRET.')) ||
      readAppConfig(repo).shared_paths.some((path) => ENV_FILES.includes(path));
    const url = env.DATABASE_URL ?? committedVariable(repo, ENV_FILES, 'DATABASE_URL') ?? '';
    const database = SQLITE.exec(url.replace('%kernel.environment%', env.APP_ENV ?? 'prod'))?.[1];
    const needsMigrating =
      filesIn(repo, 'migrations').some((name) => name.endsWith('.php')) && !runsMigrations(repo);
    return {
      secrets: hasOwnSecret ? undefined : { APP_SECRET: { encoding: 'hex' } },
      shared_paths: database ? [database] : undefined,
      asset_paths: [
        { url: '/build', dir: 'public/build' },
        ...(usesAssetMapper(repo) ? [{ url: '/assets', dir: 'public/assets' }] : []),
      ],
      notes: needsMigrating
        ? [migrationAdvice('php bin/console doctrine:migrations:migrate --no-interaction')]
        : undefined,
    };
  },

  // In production, AssetMapper serves nothing that has not been compiled.
  async build({ paths: { repo }, place }) {
    if (!usesAssetMapper(repo) || existsSync(join(repo, 'public/assets/manifest.json'))) return;
    place.report({ type: 'step', text: 'Running asset-map:compile' });
    await runStep('asset-map:compile', ['php', 'bin/console', 'asset-map:compile'], place, 'build_failed');
  },
};

function usesAssetMapper(repo: string): boolean {
  return 'symfony/asset-mapper' in readComposerJson(repo).require;
}
