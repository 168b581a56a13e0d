import { join, posix } from 'node:path';
import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { existsSync } from '../base/guarded-fs.ts';
import { declaredAssetsSchema } from './asset-paths.ts';
import { knownKeys, normalKey, parseYaml, readAppFile } from './config-file.ts';

export function readAppConfig(repo: string): AppConfig {
  const folder = `${configFolder(repo)}/configuration`;
  const config = readYaml(repo, `${folder}/application`, appSchema) ?? appSchema.parse({});
  const apart = readYaml(repo, `${folder}/health_checks`, checksFileSchema);
  if (!apart) return config;
  if (config.health_checks.length === 0) return { ...config, health_checks: apart };
  throw new GearError(
    'invalid_config',
    `Both ${folder}/application.yml and health_checks.yml have health checks.`,
    'Keep them in one of the two.',
  );
}

/** The folder of an app's hooks and configuration, relative to its repository. */
export function configFolder(repo: string): '.gear' | '.openshift' {
  return !existsSync(join(repo, '.gear')) && existsSync(join(repo, '.openshift')) ? '.openshift' : '.gear';
}

export function isOpenShiftApp(repo: string): boolean {
  return configFolder(repo) === '.openshift';
}

/** Whether two paths of the repository are the same, or one lies in the other. Either may end with a slash. */
export function areNested(one: string, other: string): boolean {
  const within = (inner: string, outer: string): boolean => `${inner}/`.startsWith(posix.join(outer, '/'));
  return within(one, other) || within(other, one);
}

function readYaml<T>(repo: string, stem: string, schema: z.ZodType<T>): T | undefined {
  for (const name of [`${stem}.yml`, `${stem}.yaml`]) {
    const text = readAppFile(repo, name);
    if (text !== undefined) return parseYaml(text, name, schema);
  }
  return undefined;
}

function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Keys in any letter case. A key with no value counts as left out. */
function mapping<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.preprocess(
    (value, context) => {
      if (!isMapping(value)) return value;
      const given = Object.entries(value).flatMap(([key, entry]) =>
        entry === null ? [] : [[normalKey(key), entry] as const],
      );
      const [twice] = given.find(([key], index) => given.findIndex(([other]) => other === key) < index) ?? [];
      if (twice)
        context.addIssue({ code: 'custom', path: [twice], message: 'it is there twice, in two spellings' });
      return Object.fromEntries(given);
    },
    z.strictObject(shape, knownKeys(shape)),
  );
}

const listOf = <T>(item: z.ZodType<T>) =>
  z.preprocess((value): unknown => (Array.isArray(value) ? value : [value]), z.array(item));
const word = z.string().trim().toLowerCase();
const flag = z.union([z.boolean(), z.coerce.string().pipe(z.stringbool())], 'expected true or false');
const numberFrom = (least: number, most: number, what: string) => {
  const message = `expected ${what} from ${least} to ${most}`;
  const typed = (value: unknown): unknown =>
    typeof value === 'string' ? Number(value.replace(/\s*s$/i, '')) : value;
  return z.preprocess(typed, z.number(message).min(least, message).max(most, message));
};

const headersSchema = z
  .record(
    z.string(),
    z.union([z.string(), z.number(), z.boolean()], "expected the header's value").transform(String),
    'expected the names of headers, each with its value',
  )
  .superRefine((headers, context) => {
    for (const name of Object.keys(headers).filter((each) => !/^[\w!#$%&'*+.^`|~-]+$/.test(each)))
      context.addIssue({
        code: 'custom',
        message: `${name.split(/[\s:]/, 1)[0]}... is not the name of a header; write Name: value`,
      });
  });

const checkSchema = mapping({
  type: word.pipe(z.enum(['http', 'tcp', 'script'], 'expected http, tcp or script')).optional(),
  path: z
    .string()
    .trim()
    .regex(/^\/[!-~]*$/, 'expected a URL path such as /healthz')
    .optional(),
  status: listOf(numberFrom(100, 599, 'an HTTP status')).optional(),
  headers: headersSchema.optional(),
  command: z.string('expected a shell command, in quotes if it is true or false').trim().min(1).optional(),
  timeout: numberFrom(0.01, 3600, 'seconds').default(5),
  interval: numberFrom(0.05, 3600, 'seconds').default(10),
  failures: numberFrom(1, 1000, 'a count').default(3),
}).transform(({ type, path, status, headers, command, ...timing }, context): HealthCheck => {
  const kind = type ?? (command === undefined ? 'http' : 'script');
  const stray = Object.entries({
    ...(kind !== 'http' && { path, status, headers }),
    ...(kind !== 'script' && { command }),
  });
  const [strayKey] = stray.find(([, value]) => value !== undefined) ?? [];
  if (strayKey)
    context.addIssue({ code: 'custom', path: [strayKey], message: `a ${kind} check has no such key` });
  if (kind === 'http')
    return { type: kind, path: path ?? '/', status: status ?? 'below 400', headers, ...timing };
  if (kind === 'tcp') return { type: kind, ...timing };
  if (command === undefined) context.addIssue({ code: 'custom', message: 'a script check needs a command' });
  return { type: kind, command: command ?? '', ...timing };
});

const checksFileSchema = z.preprocess((value) => {
  if (!isMapping(value)) return value;
  const [first, ...others] = Object.entries(value);
  if (!first) return [];
  return others.length === 0 && normalKey(first[0]) === 'health_checks' ? (first[1] ?? []) : value;
}, listOf(checkSchema));

const processCount = numberFrom(0, 200, 'a count').pipe(z.int('expected a whole number'));

/** `worker: 2` is short for `worker: { count: 2 }`. */
const processSchema = z.preprocess(
  (value) => (isMapping(value) ? value : { count: value }),
  mapping({
    command: z.string('expected a shell command').trim().min(1).optional(),
    count: processCount.optional(),
    overlap: flag.default(false),
    after_deploy: flag.default(false),
    health_checks: listOf(checkSchema).default([]),
  }),
);

const processesSchema = z
  .record(word.regex(/^[\w-]+$/), processSchema, 'expected the names of processes, each with its settings')
  .refine(({ web }) => (web?.count ?? 1) <= 1, {
    path: ['web'],
    message: 'a gear runs one web process at most',
  });

const pathSchema = z
  .string('expected a path')
  .trim()
  .transform((path) => posix.normalize(path.replaceAll('\\', '/')));

const sharedPathSchema = pathSchema.refine(
  (path) => !/^(\/|\.\.?(\/|$)|(\.gear|\.openshift|node_modules)(\/|$))|\0/.test(path),
  {
    message: 'expected a path inside the repository, outside node_modules and the configuration',
  },
);

const sharedPathsSchema = listOf(sharedPathSchema).superRefine((paths, context) => {
  for (const [index, path] of paths.entries()) {
    const other = paths.slice(0, index).find((earlier) => areNested(path, earlier));
    if (other)
      context.addIssue({
        code: 'custom',
        path: [index],
        message: `${path} and ${other} are nested; keep only the outer one`,
      });
  }
});

const repoFileSchema = pathSchema.refine(
  (path) => !/^(\/|\.\.?(\/|$))|\0/.test(path),
  'expected a file inside the repository',
);

/** Podman also takes a transport such as `oci:/path`, which would read the host's files. */
export const IMAGE_REFERENCE =
  /^[a-zA-Z0-9][\w.-]*(:\d+(?=\/))?(\/[a-z0-9][a-z0-9._-]*)*(:\w[\w.-]*)?(@sha256:[0-9a-f]{64})?$/;

const PUBLIC_PAGE = /^(?!.*\/\.)[^.\0][^\0]*\.html?$/;

const IMAGE_SOURCES = ['image', 'dockerfile', 'compose'] as const;

const appSchema = mapping({
  processes: processesSchema.default({}),
  shared_paths: sharedPathsSchema.default([]),
  asset_paths: declaredAssetsSchema.default([]),
  cartridge: word.optional(),
  document_root: pathSchema
    .refine((path) => !/^(\/|\.\.(\/|$))|\0/.test(path), 'expected a folder inside the repository, or "."')
    .transform((path) => path.replace(/\/$/, ''))
    .optional(),
  spa: z
    .union(
      [flag, pathSchema.transform((path) => path.replace(/^\//, '')).pipe(z.string().regex(PUBLIC_PAGE))],
      'expected true, false, or a page in the document root such as 200.html',
    )
    .optional(),
  health_checks: listOf(checkSchema).default([]),
  exclusive_data: flag.default(false),
  writable_dependencies: flag.default(false),
  image: z
    .string('expected the name of an image')
    .trim()
    .regex(IMAGE_REFERENCE, 'expected the name of an image, such as registry.example.com/shop:1.4')
    .optional(),
  dockerfile: repoFileSchema.optional(),
  compose: repoFileSchema.optional(),
  web_service: z.string('expected the name of a service').trim().optional(),
  port: numberFrom(1, 65_535, 'a port').pipe(z.int('expected a whole number')).optional(),
  network: word.pipe(z.enum(['host', 'private'], 'expected host or private')).optional(),
  data_path: z
    .string('expected a path')
    .trim()
    .regex(/^\/[^:\0]+$/, 'expected a directory in the container, such as /data')
    .optional(),
}).superRefine((config, context) => {
  const refuse = (key: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message });
  const [source, another] = IMAGE_SOURCES.filter((key) => config[key] !== undefined);
  if (another) refuse(another, `there is also ${source}; keep one of the two`);
  if (source && config.cartridge && !['container', 'compose'].includes(config.cartridge))
    refuse(source, `the cartridge ${config.cartridge} does not use it`);
  if (config.port && config.network === 'host')
    refuse('port', "on the host's network the app must listen on $PORT; remove port or network");
});

export type AppConfig = z.output<typeof appSchema>;

export type HealthCheck = { timeout: number; interval: number; failures: number } & (
  | {
      type: 'http';
      path: string;
      status: number[] | 'below 400' | 'below 500';
      headers?: Record<string, string>;
    }
  | { type: 'tcp' }
  | { type: 'script'; command: string }
);
