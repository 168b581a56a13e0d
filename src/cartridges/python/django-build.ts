import { dirname, join } from 'node:path';
import { z } from 'zod';
import { GearError, hasCode } from '../../base/errors.ts';
import { isInnerPath } from '../../gear/app-directory.ts';
import { allHooks, runsInStaging, textOf } from '../../hooks/find.ts';
import { runStep } from '../../supervise/command.ts';
import type { ArrivalSite } from '../cartridge.ts';
import { dataIn } from '../pins/files.ts';
import type { Plan } from '../plan/plan.ts';
import { findManagePy } from './django-project.ts';
import { dependenciesOf, hasRuntimePackage, runtimePackage } from './runtime-package.ts';
import { buildsItself } from './source.ts';
import { installedPackages } from './virtualenv.ts';

const path = z.string().refine(isInnerPath);

const factsSchema = z.object({
  replaced: z.array(z.string().regex(/^[A-Z_]+$/)),
  static_url: z.string().nullable(),
  static_root: path.nullable(),
  remote_static: z.boolean(),
  databases: z.array(path),
  media_root: path.nullable(),
});

/** What Django itself said of the project's settings in the build. Paths start at the app's directory. */
export type DjangoFacts = z.output<typeof factsSchema>;

export function djangoFacts(repo: string): DjangoFacts | undefined {
  return factsSchema.safeParse(dataIn(runtimePackage(repo), 'django.json')).data;
}

/** Whether the build runs collectstatic. Heroku's variable turns that off, and a hook of the app's may do it instead. */
export function collectsStatic(repo: string, env: Record<string, string | undefined>): boolean {
  const byHook = allHooks(repo, 'python').some(
    (hook) => runsInStaging(hook) && /\bcollectstatic\b/.test(textOf(hook)),
  );
  return !byHook && /^(0|false|)$/i.test(env.DISABLE_COLLECTSTATIC ?? '');
}

/** It comes after the build hook, which may make assets or install packages. */
export async function buildDjangoProject({
  plan,
  paths: { repo },
  place,
}: ArrivalSite & { plan: Plan }): Promise<void> {
  const managePy = plan.framework?.value === 'Django' ? findManagePy(repo) : undefined;
  if (!managePy || !hasRuntimePackage(repo)) return;
  const venv = join(dependenciesOf(repo), 'venv');
  // A hook may have installed the app's packages somewhere else.
  if (buildsItself(repo) && !installedPackages(venv).has('django')) return;
  const collects = collectsStatic(repo, place.env);
  const argv = [
    join(venv, 'bin/python'),
    '-m',
    'gearshift_runtime.django_build',
    collects ? 'collect' : 'inspect',
  ];
  const name = collects ? 'collectstatic' : "Reading Django's settings";
  try {
    await runStep(name, argv, { ...place, cwd: join(repo, dirname(managePy)) }, 'build_failed');
  } catch (error) {
    if (!hasCode(error, 'build_failed')) throw error;
    const cause = `${name} failed, and its output is above.`;
    if (collects && !buildsItself(repo))
      throw new GearError(
        'build_failed',
        cause,
        'If the settings need a variable, set it with `gear env set`. To deploy without static files: gear env set DISABLE_COLLECTSTATIC=1',
      );
    place.report({ type: 'notice', text: `${cause} The deploy goes on, and static files may be missing.` });
  }
}
