import { readFileSync } from 'node:fs';
import { z } from 'zod';
import type { ApiRoute } from './route.ts';
import * as schemas from './schemas.ts';
import { EVENT_STREAM } from './views.ts';

type JsonSchema = z.core.JSONSchema.JSONSchema;
type Components = Record<string, unknown>;

const JSON_TYPE = 'application/json';
/** In Hono's syntax, which allows a pattern in braces after the name. */
const PARAMETER = /:(\w+)(?:\{(?:[^{}]|\{[^{}]*\})*\})?/g;

const ABOUT = `The API of a Gearshift agent or director. Later releases add routes and fields, and change none.

An operation's \`x-scope\` is the least scope that its token needs: \`read\`, \`deploy\` or \`admin\`. With \`none\` it \
takes no token. A token of one app may call the operations whose path names that app, and those with \`x-any-app\`.

An operation that lists \`${EVENT_STREAM}\` answers 200 at once to a client that accepts it, and then sends one JSON \
value on each line. The last is the result or the error. Skip empty lines and unknown types.`;

const REFUSALS = {
  401: ['Unauthorized', 'The credential is missing, unknown, revoked or expired.'],
  403: ['Forbidden', 'The token has too little scope, or is for another app.'],
  429: ['RateLimited', 'As 401, from an address with too many failed attempts.'],
  default: ['Failure', 'Any other error.'],
} as const;

/** The OpenAPI 3.1 document of these routes. */
export function openApi(routes: ApiRoute[]): object {
  const components: Components = {};
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(PARAMETER, '{$1}');
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route, path, components) };
  }
  const failure = {
    [JSON_TYPE]: { schema: convert(z.object({ error: schemas.error }), 'output', components) },
  };
  const retry = { 'Retry-After': { description: 'In seconds', schema: { type: 'integer' } } };
  const responses = Object.entries(REFUSALS).map(
    ([status, [name, description]]) =>
      [name, { description, content: failure, ...(status === '429' && { headers: retry }) }] as const,
  );
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
    version: string;
  };
  return {
    openapi: '3.1.0',
    info: { title: 'Gearshift', version, description: ABOUT },
    paths,
    components: {
      schemas: components,
      responses: Object.fromEntries(responses),
      securitySchemes: {
        token: { type: 'http', scheme: 'bearer', description: 'From `gear token create`.' },
        git: { type: 'http', scheme: 'basic', description: 'Any user name, and a token as the password.' },
      },
    },
  };
}

function operation(route: ApiRoute, path: string, components: Components): object {
  const { method, summary, scope, anyApp } = route;
  const git = path.startsWith('/git/');
  const body = route.reads?.body ?? route.body;
  const content = route.failure && answersOf({ answer: route.failure, job: false }, components);
  const refusals = Object.entries(REFUSALS).map(
    ([status, [name, description]]) =>
      [status, content ? { description, content } : { $ref: `#/components/responses/${name}` }] as const,
  );
  return {
    operationId: `${method}${path}`
      .toLowerCase()
      .replace(/[^a-z0-9]+(.?)/g, (_, next: string) => next.toUpperCase()),
    summary,
    'x-scope': scope,
    ...(anyApp && { 'x-any-app': true }),
    security: scope === 'none' ? [] : [{ token: [scope] }, ...(git ? [{ git: [scope] }] : [])],
    parameters: parametersOf(route, components),
    ...(body && { requestBody: requestBody(body, components) }),
    responses: {
      [route.status ?? 200]: { description: 'The answer.', content: answersOf(route, components) },
      ...Object.fromEntries(refusals),
    },
  };
}

function parametersOf({ path, query, reads }: ApiRoute, components: Components): object[] {
  const fields = reads?.query ?? query;
  const { properties = {}, required = [] } = fields ? convert(fields, 'input', components) : {};
  return [
    ...[...path.matchAll(PARAMETER)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: 'query',
      required: required.includes(name),
      schema,
    })),
  ];
}

function requestBody(body: z.ZodType | string, components: Components): object {
  if (typeof body === 'string') return { required: true, content: { [body]: {} } };
  // No body is read as an empty object.
  const required = !body.safeParse({}).success;
  return { required, content: { [JSON_TYPE]: { schema: convert(body, 'input', components) } } };
}

function answersOf({ answer, job }: Pick<ApiRoute, 'answer' | 'job'>, components: Components): object {
  if (typeof answer === 'string') return { [answer]: {} };
  const line = z.union([
    schemas.progress,
    z.object({ type: z.literal('result'), result: answer }),
    z.object({ type: z.literal('error'), error: schemas.error }),
  ]);
  return {
    ...(job !== 'always' && { [JSON_TYPE]: { schema: convert(answer, 'output', components) } }),
    ...(job && { [EVENT_STREAM]: { schema: convert(line, 'output', components) } }),
  };
}

/** Moves the named schemas that it meets into `components`. */
function convert(schema: z.ZodType, io: 'input' | 'output', components: Components): JsonSchema {
  // Inside an object, a named schema at the top becomes a reference too.
  const converted = z.toJSONSchema(z.object({ schema }), {
    io,
    unrepresentable: 'any',
    override({ jsonSchema }) {
      // Later releases add fields, which a client must not refuse.
      if (io === 'output' && jsonSchema.additionalProperties === false)
        delete jsonSchema.additionalProperties;
      if (io === 'output') delete jsonSchema.default;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
    },
  });
  // zod numbers nameless recursive schemas afresh in each conversion.
  const taken = Object.keys(components).length;
  const rename = (name: string): string =>
    `${name}${name.startsWith('__') ? `_${taken}` : ''}${io === 'input' ? 'Input' : ''}`;
  const { $defs = {}, properties } = JSON.parse(
    JSON.stringify(converted).replace(
      /"#\/\$defs\/([^"]+)"/g,
      (_, name: string) => `"#/components/schemas/${rename(name)}"`,
    ),
  ) as JsonSchema;
  for (const [name, { id: _, ...definition }] of Object.entries($defs)) components[rename(name)] = definition;
  return properties?.schema as JsonSchema;
}
