import { join } from 'node:path';
import { z } from 'zod';
import { readAppJson } from '../../gear/app-json.ts';

const text = z
  .string()
  .regex(/^[^\0]*$/)
  .optional()
  .catch(undefined);
const table = z.record(z.string(), z.unknown()).catch({});
const patterns = z.array(z.string());
const engine = z.object({ name: z.string(), version: text });
const engines = z.union([z.array(engine), engine.transform((only) => [only])]).catch([]);

// Old packages have odd values in these fields, which npm passes over. So do we.
const packageSchema = z
  .looseObject({
    name: text,
    version: text,
    main: text,
    packageManager: text,
    engines: table,
    volta: table,
    devEngines: z
      .object({ runtime: engines, packageManager: engines })
      .catch({ runtime: [], packageManager: [] }),
    scripts: table.transform(
      (scripts): Partial<Record<string, string>> =>
        Object.fromEntries(
          Object.entries(scripts).filter((entry): entry is [string, string] => typeof entry[1] === 'string'),
        ),
    ),
    gypfile: z.unknown().optional(),
    workspaces: z
      .union([patterns, z.object({ packages: patterns }).transform(({ packages }) => packages)])
      .catch([]),
    dependencies: table,
    devDependencies: table,
    optionalDependencies: table,
    peerDependencies: table,
  })
  .transform((json) => {
    const tables = [
      json.dependencies,
      json.devDependencies,
      json.optionalDependencies,
      json.peerDependencies,
    ];
    const specifiers = tables.flatMap((entries) => Object.values(entries).map(String));
    return { ...json, specifiers, hasDependencies: specifiers.length > 0 || json.workspaces.length > 0 };
  });

export type PackageJson = Readonly<z.output<typeof packageSchema>>;

/** A deploy asks for the same file dozens of times, and checking it costs far more than reading it. */
let latest: { source: string; checked: PackageJson } | undefined;

/** A missing package.json reads as an empty one. `directory` is relative to the repository. */
export function readPackageJson(repo: string, directory = '.'): PackageJson {
  const json = readAppJson(repo, join(directory, 'package.json')) ?? {};
  const source = JSON.stringify(json);
  if (latest?.source !== source) latest = { source, checked: packageSchema.parse(json) };
  return latest.checked;
}
