import { z } from 'zod';
import { serviceNameSchema } from './images.ts';

// The keys of a compose file that Gearshift acts on, each brought from its several spellings to one.

const scalar = z.union([z.string(), z.number(), z.boolean()]).transform(String);
const listOf = <T>(item: z.ZodType<T>) =>
  z.preprocess((value): unknown => [value ?? []].flat(), z.array(item)).prefault([]);
const unsupported = (fix: string) => z.undefined(`it is not supported; ${fix}`).optional();
const single = z.literal(1, 'a stack runs one of each service; add gears instead').optional();

/** A list of NAME=value, or a mapping. Null stands for a name alone. */
const variablesSchema = z
  .preprocess(
    (value): unknown =>
      Array.isArray(value)
        ? Object.fromEntries(
            value.map((line) => /^([^=]*)=(.*)$/s.exec(String(line))?.slice(1) ?? [line, null]),
          )
        : (value ?? {}),
    z.record(z.string().regex(/^[^\s=#*]+$/), scalar.nullable(), 'expected names and values'),
  )
  .prefault({});

const portSchema = z.union([
  scalar.transform((written) => ({
    written: written as unknown,
    target: Number.parseInt(written.split(':').at(-1) ?? '', 10),
  })),
  z
    .looseObject({ target: z.coerce.number() })
    .transform((written) => ({ written: written as unknown, target: written.target })),
]);

const volumeSchema = z.union([
  z.string().transform((text) => {
    const [first = '', target, options = ''] = text.split(':');
    return target?.startsWith('/')
      ? { type: undefined, source: first, target, read_only: options.split(',').includes('ro') }
      : { type: undefined, source: undefined, target: first, read_only: false };
  }),
  z.object({
    type: z.string().optional(),
    source: z.string().optional(),
    target: z.string(),
    read_only: z.boolean().default(false),
  }),
]);

const conditionSchema = z.enum(['service_started', 'service_healthy', 'service_completed_successfully']);

const serviceSchema = z
  .looseObject({
    image: z.string().optional(),
    build: z
      .preprocess(
        (value) => (typeof value === 'string' ? { context: value } : value),
        z.object({
          context: z.string().default('.'),
          dockerfile: z.string().optional(),
          target: z.string().optional(),
          args: variablesSchema,
        }),
      )
      .optional(),
    environment: variablesSchema,
    env_file: listOf(
      z.preprocess(
        (value) => (typeof value === 'string' ? { path: value } : value),
        z.object({ path: z.string(), required: z.boolean().default(true) }),
      ),
    ),
    ports: listOf(portSchema),
    expose: listOf(scalar.transform((port) => Number.parseInt(port, 10))),
    volumes: listOf(volumeSchema),
    depends_on: z
      .preprocess(
        (value): unknown =>
          Array.isArray(value) ? Object.fromEntries(value.map((name) => [name, {}])) : value,
        z.record(z.string(), z.object({ condition: conditionSchema.default('service_started') })),
      )
      .default({}),
    healthcheck: z
      .object({
        test: z.union([z.string().transform((line) => ['CMD-SHELL', line]), z.array(scalar)]).optional(),
      })
      .optional(),
    network_mode: z.string().optional(),
    user: scalar.optional(),
    profiles: listOf(z.string()),
    scale: single,
    deploy: z.looseObject({ replicas: single }).optional(),
    extends: unsupported('use a YAML anchor'),
    configs: unsupported('mount the file as a volume'),
    volumes_from: unsupported('name the volumes'),
  })
  .refine(({ image, build }) => image ?? build, 'a service needs an image or a build');

const sections = z.record(z.string(), z.looseObject({}).nullable()).nullish();
export const stackSchema = z.object({
  services: z.record(
    serviceNameSchema,
    serviceSchema,
    'expected the names of services, each with its settings',
  ),
  networks: sections,
  secrets: sections,
  include: unsupported('put the services in this file'),
});

export type WrittenService = z.output<typeof serviceSchema>;
