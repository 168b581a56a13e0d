import { join } from 'node:path';
import { assetPathSchema } from '../../../gear/asset-paths.ts';
import { filesIn } from '../../../hooks/find.ts';
import { peek } from '../../advice/read.ts';
import type { Framework } from '../../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { collectsStatic, type DjangoFacts, djangoFacts } from '../django-build.ts';
import { type DjangoProject, findManagePy, readDjangoProject } from '../django-project.ts';
import { gunicorn, inFolder, uvicorn } from '../servers.ts';
import { ownCommands } from '../source.ts';
import { migrationNotes, secretKeys, sourcesIn, unlessDeclared } from './common.ts';

/** The settings that assets/python replaces: how the plan names each, and whether a project's source calls for it. */
const REPLACED: Record<string, [string, (settings: string) => boolean]> = {
  DEBUG: ['DEBUG off', (settings) => lastValue(settings, 'DEBUG') === 'True'],
  ALLOWED_HOSTS: [
    "the app's domains in ALLOWED_HOSTS",
    (settings) => /^(\[\]|)$/.test(lastValue(settings, 'ALLOWED_HOSTS')),
  ],
  SECRET_KEY: [
    'a lasting SECRET_KEY',
    (settings) => /^['"]django-insecure-/.test(lastValue(settings, 'SECRET_KEY')),
  ],
  STATIC_ROOT: ['STATIC_ROOT', (settings) => lastValue(settings, 'STATIC_ROOT') === ''],
};

export const django: Framework = {
  name: 'Django',
  detect: ({ repo }) => findManagePy(repo),
  plan(app) {
    const { repo, env } = app;
    const managePy = findManagePy(repo) ?? 'manage.py';
    const project = readDjangoProject(repo, managePy, env);
    const { folder, settings, settingsFile, chosenSettings } = project;
    const facts = app.built ? djangoFacts(repo) : undefined;
    const version = /using Django (\d+\.\d+)/.exec(peek(repo, settingsFile))?.[1];
    const servesMedia = sourcesIn(repo, /^urls\.py$/).some((text) =>
      /\bstatic\(\s*(\w+\.)?MEDIA_URL/.test(text),
    );
    const hasDatabase = /^DATABASES\b/m.test(settings) || settingsFile === managePy;
    return combine(
      {
        packages: [...unlessDeclared(repo, version ? `django~=${version}.0` : 'django'), 'whitenoise'],
        build: collectsStatic(repo, env) ? { value: 'collectstatic', source: managePy } : undefined,
        overrides: overridesOf(app, project, facts),
        env: {
          GEAR_DJANGO_DEFAULTS: '1',
          GEAR_DJANGO_DOMAINS: '${DOMAINS}',
          ...(servesMedia && { GEAR_DJANGO_SERVE_MEDIA: '1' }),
          ...(chosenSettings && { DJANGO_SETTINGS_MODULE: chosenSettings }),
        },
        secrets: {
          GEAR_DJANGO_SECRET_KEY: { encoding: 'hex' },
          ...secretKeys(repo, settings, ['.env', join(folder, '.env'), join(settingsFile, '../.env')]),
        },
        notes: hasDatabase
          ? migrationNotes(repo, inFolder(folder, 'python manage.py migrate --noinput'))
          : [],
      },
      serverOf(repo, project),
      facts ? filesPlan(repo, facts) : { shared_paths: likelySharedPaths(project) },
    );
  },
};

function serverOf(repo: string, { folder, root, wsgi, asgi, settings }: DjangoProject): PlanPart {
  const place = { cwd: folder, imports: root === folder ? undefined : 'src' };
  const named = /^ASGI_APPLICATION *= *['"]([\w.]+)\.(\w+)['"]/m.exec(settings);
  const isAsync = named !== null && /['"](channels|daphne)['"]|^CHANNEL_LAYERS/m.test(settings);
  if (wsgi && !isAsync) return gunicorn(repo, { ...place, app: wsgi });
  // Only asgi.py sets Django up before it imports the routes.
  const app = asgi ? `${asgi}:application` : named && `${named[1]}:${named[2]}`;
  return app ? combine(uvicorn({ ...place, app }), { packages: ['wsproto'] }) : {};
}

/** Before the build, the source shows what will be replaced. After it, Django has said what was. */
function overridesOf(
  { env }: PlanInput,
  project: DjangoProject,
  facts: DjangoFacts | undefined,
): PlanPart['overrides'] {
  if ((env.GEAR_DJANGO_DEFAULTS ?? '1') !== '1') return undefined;
  const { settings, settingsFile, chosenSettings } = project;
  const texts = Object.entries(REPLACED)
    .filter(([name, [, isCalledFor]]) => (facts ? facts.replaced.includes(name) : isCalledFor(settings)))
    .map(([, [text]]) => text);
  if (chosenSettings && !env.DJANGO_SETTINGS_MODULE)
    texts.unshift(`DJANGO_SETTINGS_MODULE=${chosenSettings}`);
  return texts.length > 0 ? { value: texts.join(', '), source: settingsFile } : undefined;
}

function filesPlan(repo: string, facts: DjangoFacts): PlanPart {
  const { static_url: url, static_root: dir, media_root: media, databases } = facts;
  // A module that is loaded through a link no longer finds the rest of the app.
  const shared = media && !filesIn(repo, media).some((name) => name.endsWith('.py')) ? [`${media}/`] : [];
  const isShared = (path: string): boolean => shared.some((each) => `${path}/`.startsWith(each));
  const assets = assetPathSchema.safeParse({ url: url?.replace(/\/$/, ''), dir }).data;
  const holdsShared = shared.some((each) => each.startsWith(`${dir}/`));
  const isCollected =
    assets?.url && !isShared(assets.dir) && !holdsShared && filesIn(repo, assets.dir).length > 0;
  return {
    shared_paths: [...new Set(databases.filter((path) => !isShared(path))), ...shared],
    asset_paths: isCollected ? [assets] : undefined,
    notes:
      facts.remote_static && !/\bcollectstatic\b/.test(ownCommands(repo))
        ? [
            'The static files are kept on another host, so the build does not upload them. Add "python manage.py collectstatic --noinput" to the release line.',
          ]
        : [],
  };
}

/** The paths that the usual ways to write them give. */
function likelySharedPaths({ folder, settings }: DjangoProject): string[] {
  const belowBase = /BASE_DIR *[,/] *['"](\w[\w.-]*)\/?['"]/;
  const database = /['"]NAME['"] *:.*BASE_DIR *[,/] *['"](\w[\w-]*\.(sqlite3?|db))['"]/.exec(settings)?.[1];
  const media = belowBase.exec(lastValue(settings, 'MEDIA_ROOT'))?.[1];
  return [...(database ? [join(folder, database)] : []), ...(media ? [`${join(folder, media)}/`] : [])];
}

/** The text after the last assignment to a setting, or "" if there is none. */
function lastValue(settings: string, name: string): string {
  const assignments = [
    ...settings.matchAll(new RegExp(`^[ \\t]*${name} *(?::.*?)?= *(.*?)\\s*( #.*)?$`, 'gm')),
  ];
  return assignments.at(-1)?.[1] ?? '';
}
