import { join } from 'node:path';
import { filesIn } from '../../../hooks/find.ts';
import { sourceOf } from '../../dev-server/calls.ts';
import { appFolders } from '../../folders.ts';
import type { PlanPart } from '../../plan/plan.ts';
import { readProcfile } from '../../procfile.ts';
import { dependencySource, installsItself, ownCommands } from '../source.ts';

const MOST_FILES = 200;

/** The framework's own package, for an app that lists no dependencies at all. */
export function unlessDeclared(repo: string, requirement: string): string[] {
  return dependencySource(repo, false) || installsItself(repo, false) ? [] : [requirement];
}

/** Suggests a `release` line, unless one of the app's commands migrates or it has such a line. */
export function migrationNotes(repo: string, command: string): string[] {
  const migrates = /\b(migrate|alembic upgrade|db upgrade)\b/.test(ownCommands(repo));
  return migrates || readProcfile(repo).has('release')
    ? []
    : [
        `Migrations are not run. To run them at each deploy, put this line in a Procfile: release: ${command}`,
      ];
}

/** A lasting key for each variable that `source` reads its secret key from, unless a committed file sets that. */
export function secretKeys(repo: string, source: string, dotenvs: string[]): PlanPart['secrets'] {
  const committed = dotenvs.map((file) => sourceOf(repo, file)).join('\n');
  const names = [
    ...source.matchAll(
      /(?:environ(?:\.get)?|getenv|\benv(?:\.str)?|\bconfig(?=\())[([]\s*['"]((?:DJANGO_|FLASK_)?SECRET_KEY)['"]/g,
    ),
  ]
    .map(([, name = '']) => name)
    .filter((name) => !new RegExp(`^(export +)?${name} *=`, 'm').test(committed));
  return names.length > 0 ? Object.fromEntries(names.map((name) => [name, { encoding: 'hex' }])) : undefined;
}

/** The texts of the app's files whose names match, with the shallow ones first. */
export function sourcesIn(repo: string, names: RegExp): string[] {
  return ['.', ...appFolders(repo, 3)]
    .flatMap((folder) =>
      filesIn(repo, folder).flatMap((name) => (names.test(name) ? join(folder, name) : [])),
    )
    .slice(0, MOST_FILES)
    .map((file) => sourceOf(repo, file));
}
