import { z } from 'zod';
import { assetPathSchema } from '../../gear/asset-paths.ts';
import type { Environment } from '../../gear/state.ts';

/** A path below the app's directory, with no `.` or `..` in it. It may end with a slash. */
const innerPath = z.string().refine((path) =>
  path
    .replace(/\/$/, '')
    .split('/')
    .every((name) => !/^\.{0,2}$|\0/.test(name)),
);

/** One decision, as the push prints it, and the file that decided it. */
const choiceSchema = z.object({ value: z.string(), source: z.string() });

const variables = z.record(z.string().regex(/^[A-Za-z_]\w*$/), z.string().regex(/^[^\0]*$/));

/**
 * How an app is built and started. It is stored in the deployment and counts towards its id, so it holds no secret, no
 * absolute path and nothing else of one host. The Procfile, application.yml and `gear env` override it.
 */
export const planSchema = z.object({
  cartridge: choiceSchema,
  /** Set for an app that was live before deployments had plans. It keeps its cartridge and its start command. */
  legacy: z.literal(true).optional(),
  /** The app's folder, where that is not the top of the repository. */
  directory: choiceSchema.optional(),
  framework: choiceSchema.optional(),
  runtime: choiceSchema.optional(),
  install: choiceSchema.optional(),
  /** The packages of its workspace that are built before the app. */
  members: choiceSchema.optional(),
  build: choiceSchema.optional(),
  start: choiceSchema.optional(),
  release: choiceSchema.optional(),
  workers: choiceSchema.optional(),
  /** The app's development settings that are replaced in production. */
  overrides: choiceSchema.optional(),
  /** Python packages that the build adds where the app lacks them, such as a production server. */
  packages: z.array(z.string()).optional(),
  /** The web process, where it is not the cartridge's usual one: a shell command, or a directory to serve. */
  web: z
    .union([
      z.object({ command: z.string() }),
      z.object({
        root: innerPath.or(z.literal('.')),
        spa: z.boolean(),
        /** The page for the deep links of a single-page app, where it is not index.html. */
        fallback: innerPath.optional(),
        /** The URL prefix that the site was built for, such as `/shop`. */
        base: z
          .string()
          .regex(/^(\/[^/.][^/]*)+$/)
          .optional(),
      }),
    ])
    .optional(),
  /** Parts of the app's own commands, such as `go run .`, each with the compiled program that runs in its place. */
  compiled: z.record(z.string().min(1), z.string()).optional(),
  /** Defaults for variables. `plan/variables.ts` says what `${NAME}` in a value stands for. */
  env: variables.optional(),
  /** Likewise, for the build alone. */
  build_env: variables.optional(),
  /** Variables that default to a key of the app's own, which is the same in every deployment and on every gear. */
  secrets: z
    .record(
      z.string(),
      z.object({
        encoding: z.enum(['hex', 'base64']),
        prefix: z.string().optional(),
        /** A variable that the app may set to bring a key of its own. */
        unless: z.string().optional(),
      }),
    )
    .optional(),
  /** Directories that one build leaves for the next, and that are no part of the deployment. */
  caches: z.array(innerPath).optional(),
  /** Directories of files with a hash in their names, which old pages still ask for after a deploy. */
  asset_paths: z.array(assetPathSchema).optional(),
  shared_paths: z.array(innerPath).optional(),
  /** The shell command that builds a Node app which has no build script. */
  build_command: z.string().optional(),
  /** npm packages that the framework needs and the app does not list, each with the name to install it under. */
  extra_packages: z.array(z.object({ name: innerPath, from: z.string() })).optional(),
  /** Files of assets/ that Node loads before the web process's own code. */
  preload: z.array(innerPath).optional(),
  /** For a server that works in a directory of its own: the app's paths that it gets links to, with the shared ones. */
  mirror: z.object({ into: innerPath, paths: z.array(innerPath) }).optional(),
  /** Advice that the push prints, such as a `release` line for migrations. */
  notes: z.array(z.string()).optional(),
});

export type Plan = z.output<typeof planSchema>;
export type Choice = z.output<typeof choiceSchema>;

/** The part of a plan that a cartridge or a framework decides. */
export type PlanPart = Partial<Omit<Plan, 'cartridge' | 'legacy'>>;

/** All that a plan is made from. Planning reads files, and neither writes any nor runs a program. */
export interface PlanInput {
  /** The app's directory. */
  repo: string;
  /** A pushed app is planned twice: before its build, and again when the build's output can be seen. */
  built: boolean;
  /** See `Plan.legacy`. */
  legacy: boolean;
  /** Set where the option `runtimes` is `host`: the app gets what is on its PATH, and no runtime is downloaded. */
  hostRuntimes?: boolean;
  /** Set once the app is live and has a domain of its own. Until then it is most likely reached by plain HTTP. */
  isPublic?: boolean;
  /** The variables of `gear env`. `gear plan` has none. */
  env: Environment;
}

/** Later parts win. Their variables and lists are added to those of earlier parts. */
export function combine(...parts: PlanPart[]): PlanPart {
  return parts.reduce((all, part) => {
    const given = Object.entries(part).filter(([, value]) => value !== undefined);
    const joined: PlanPart = {};
    for (const key of ['env', 'build_env', 'secrets'] as const)
      if (all[key] && part[key]) Object.assign(joined, { [key]: { ...all[key], ...part[key] } });
    for (const key of ['caches', 'asset_paths', 'shared_paths', 'preload', 'packages', 'notes'] as const)
      if (all[key] && part[key]) Object.assign(joined, { [key]: [...all[key], ...part[key]] });
    return { ...all, ...Object.fromEntries(given), ...joined };
  }, {});
}
