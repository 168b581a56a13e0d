import type { Environment } from '../../../gear/state.ts';
import { allHooks, runsInStaging, textOf } from '../../../hooks/find.ts';
import { peek } from '../../advice/read.ts';
import type { BuildSite, SealingSite } from '../../cartridge.ts';
import { ownCommands, withScripts } from '../../own-commands.ts';
import type { Framework } from '../../plan/framework.ts';
import type { Plan } from '../../plan/plan.ts';
import type { Requirement } from '../requirements.ts';

export interface PhpFramework extends Framework {
  detect(app: { repo: string }): string | undefined;
  /** The extensions that it needs and that composer.lock does not list. */
  extensions?(repo: string, env: Environment): Requirement[];
  /** Makes the files and folders that its commands expect, before the build. */
  layOut?(repo: string, plan: Plan | undefined): void;
  build?(site: BuildSite): Promise<void>;
  /** The last step before a build or an artifact is sealed. */
  complete?(site: SealingSite): void;
}

/** The value that the first of these committed files gives a variable. An empty value counts as none. */
export function committedVariable(repo: string, files: string[], name: string): string | undefined {
  const line = new RegExp(`^[ \\t]*(?:export )?${name}[ \\t]*=[ \\t]*["']?([^"'\\s#]*)`, 'gm');
  return files.map((file) => [...peek(repo, file).matchAll(line)].at(-1)?.[1]).find(Boolean);
}

/** Whether the release or web command, or a hook that runs after the build, runs migrations. */
export function runsMigrations(repo: string): boolean {
  const hooks = allHooks(repo, 'php').filter((hook) => !runsInStaging(hook));
  const own = ['release', 'web'].map((name) => ownCommands(repo).get(name) ?? '');
  return /\bmigrate\b/.test(withScripts(repo, [...own, ...hooks.map(textOf)].join('\n')));
}

export function migrationAdvice(command: string): string {
  return `Migrations are not run. To run them on each deploy, put this line in a Procfile: release: ${command}`;
}
