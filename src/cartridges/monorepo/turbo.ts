import { dirname, join } from 'node:path';
import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { existsSync, readFileSync, rmSync } from '../../base/guarded-fs.ts';
import { filesIn } from '../../hooks/find.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { peek } from '../advice/read.ts';
import type { LocalPackage } from '../node/install-inputs.ts';

// Turborepo runs what the app's build task depends on, and not that task itself. So the app is built as any other is,
// by its framework's plan, and never comes from a cache whose `outputs` may be incomplete.

/**
 * In strict mode, turbo gives a task only the variables that turbo.json lists, and so not PORT or the app's own. It starts
 * no daemon without a terminal, and later versions warn of any setting for that.
 */
export const TURBO_SETTINGS = {
  TURBO_ENV_MODE: 'loose',
  TURBO_TELEMETRY_DISABLED: '1',
  TURBO_NO_UPDATE_NOTIFIER: '1',
};

const taskSchema = z.object({
  taskId: z.string(),
  task: z.string(),
  package: z.string(),
  hash: z.string(),
  command: z.string(),
  directory: z.string(),
  outputs: z.array(z.string()).nullish(),
  dependencies: z.array(z.string()),
});
type Task = z.output<typeof taskSchema>;

/** What turbo reports as the command of a package that has no such script. */
const NO_SCRIPT = '<NONEXISTENT>';

export function hasTurboBuild(top: string): boolean {
  return /"build"\s*:/.test(peek(top, 'turbo.json') || peek(top, 'turbo.jsonc'));
}

/** `place` is at the top of the workspace, and `app` is the name of the app's package. */
export async function buildWithTurbo(
  place: Workplace,
  app: string,
  members: LocalPackage[],
  cache: string,
): Promise<void> {
  // Turbo must not take a repository that the daemon's home lies in for the app's.
  const env = { ...TURBO_SETTINGS, GIT_CEILING_DIRECTORIES: dirname(place.cwd), ...place.env };
  const turbo = (task: string, packages: string[]): string[] => [
    'turbo',
    'run',
    task,
    '--env-mode=loose',
    `--cache-dir=${cache}`,
    ...packages.map((name) => `--filter=${name}`),
  ];
  const names = members.flatMap(({ json }) => json.name ?? []);
  const tasks = await plannedTasks(
    turbo('build', [app, ...names]),
    { ...place, env },
    join(cache, 'dry-run'),
  );
  const own = tasks.find(({ taskId }) => taskId === `${app}#build`);
  const others = tasks.filter((task) => task !== own);
  if (others.every(({ command }) => command === NO_SCRIPT)) return;

  place.report({ type: 'step', text: 'Building what the app depends on with Turborepo' });
  const needed = others.filter(
    (each) =>
      own?.dependencies.includes(each.taskId) || (each.task === 'build' && names.includes(each.package)),
  );
  for (const name of new Set(needed.map(({ task }) => task))) {
    const packages = needed.filter(({ task }) => task === name).map((task) => task.package);
    await runStep(`turbo run ${name}`, turbo(name, packages), { ...place, env }, 'build_failed');
  }
  // Turbo never evicts an entry, and would replay one that has none of the files that its task made.
  const kept = others.filter((task) => isRestorable(place.cwd, task));
  for (const name of filesIn(cache, '.'))
    if (!kept.some(({ hash }) => name.startsWith(hash))) rmSync(join(cache, name), { recursive: true });
}

async function plannedTasks(argv: string[], place: Workplace, file: string): Promise<Task[]> {
  const toFile = ['/bin/sh', '-c', 'exec "$@" --dry-run=json >"$0"', file];
  await runStep('turbo run build --dry-run', [...toFile, ...argv], place, 'build_failed');
  const text = readFileSync(file, 'utf8');
  rmSync(file);
  try {
    return z.object({ tasks: z.array(taskSchema) }).parse(JSON.parse(text.slice(text.indexOf('{')))).tasks;
  } catch {
    throw new GearError(
      'build_failed',
      '`turbo run build --dry-run=json` did not list the tasks of the build.',
      'Use Turborepo 1.9 or later.',
    );
  }
}

/** Prisma writes its client to node_modules, which no task names among its outputs. */
function isRestorable(top: string, { command, directory, outputs }: Task): boolean {
  const exists = (glob: string): boolean =>
    existsSync(join(top, directory, glob.replace(/[^/]*[*?{[].*/, '')));
  return !/\bprisma\b/.test(command) && (outputs ?? []).some(exists);
}
