import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { z } from 'zod';
import { assetPath } from '../../base/assets.ts';
import { GearError } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { existsSync, rmSync } from '../../base/guarded-fs.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { peek } from '../advice/read.ts';
import { entriesOf, valueAt } from '../pins/files.ts';
import { describePyproject, listOf, readData } from './pyproject.ts';

const projectSchema = z.object({
  name: z
    .string()
    .regex(/^\w[\w.-]*$/)
    .optional()
    .catch(undefined),
  version: z
    .string()
    .regex(/^\d[\w.+!-]*$/)
    .catch('0'),
  requirements: z.array(z.string()).default([]),
  /** Whether it names a build backend. */
  is_package: z.boolean().default(false),
  /** Whether only its build backend can install it, as with an extension in C. */
  needs_build: z.boolean().default(false),
  /** The directories that its packages are imported from, where it declares them. */
  roots: z.array(z.string()).catch([]),
  entry_points: z.record(z.string(), z.record(z.string(), z.string())).catch({}),
});

/** What an app declares of itself in pyproject.toml, setup.cfg or setup.py. */
export type Project = z.output<typeof projectSchema>;

export const NO_PROJECT: Project = projectSchema.parse({ version: '0', roots: [], entry_points: {} });

/** Reads the project in `directory`. `python` is started only for a setup.py or setup.cfg that describes it. */
export async function readProject(directory: string, python: string, place: Workplace): Promise<Project> {
  const pyproject = readData(directory, 'pyproject.toml');
  const listsDependencies = listOf(valueAt(pyproject, 'project', 'dependencies')).length > 0;
  const setupFiles = [
    ...(/^\[(metadata|options)\b/m.test(peek(directory, 'setup.cfg')) ? ['setup.cfg'] : []),
    ...(existsSync(join(directory, 'setup.py')) && !listsDependencies ? ['setup.py'] : []),
  ];
  const parts = [
    ...describePyproject(pyproject),
    ...(await describeSetup(setupFiles, python, { ...place, cwd: directory })),
  ];
  // The first file that has a value decides it.
  const values = parts
    .reverse()
    .flatMap((part) => entriesOf(part))
    .filter(([, value]) => (typeof value === 'object' ? entriesOf(value).length > 0 : value));
  const project = projectSchema.safeParse({ ...NO_PROJECT, ...Object.fromEntries(values) }).data;
  if (!project)
    throw new GearError(
      'build_failed',
      "The project's dependencies are not a list of strings.",
      'Write them as in: dependencies = ["flask>=3"]',
    );
  const onlyBackendKnows =
    listOf(valueAt(pyproject, 'project', 'dynamic')).includes('dependencies') &&
    project.requirements.length === 0 &&
    !valueAt(pyproject, 'tool', 'poetry');
  return onlyBackendKnows ? { ...project, needs_build: true } : project;
}

async function describeSetup(files: string[], python: string, place: Workplace): Promise<unknown[]> {
  if (files.length === 0) return [];
  const output = join(place.env.GEAR_TMP_DIR ?? '', `.project-${randomUUID()}`);
  try {
    const argv = [python, assetPath('declared_requirements.py'), output, ...files];
    await runStep("Reading the app's dependencies", argv, place, 'build_failed');
    return listOf(JSON.parse(readIfExists(output)?.toString() ?? '[]'));
  } finally {
    rmSync(output, { force: true });
  }
}
