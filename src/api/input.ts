import type { Readable } from 'node:stream';
import type { z } from 'zod';
import { GearError } from '../base/errors.ts';
import type { ApiContext } from './access.ts';

const MOST_JSON_BYTES = 4 << 20;
const NOT_JSON =
  "The request's body is not JSON of up to 4 MiB. An archive goes to deploy/artifact or prepare/artifact.";

export async function readBody<T>(c: ApiContext, schema: z.ZodType<T>): Promise<T> {
  return parseJson(await readUpTo(c.env.incoming, undefined), schema);
}

/** Reads a first line of JSON, and leaves the rest of the body to be read. */
export async function readFirstLine<T>(c: ApiContext, schema: z.ZodType<T>): Promise<T> {
  return parseJson(await readUpTo(c.env.incoming, '\n'), schema);
}

export function parseInput<T>(value: unknown, schema: z.ZodType<T>): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw invalid(`The request's ${String(issue?.path[0] ?? 'body')} is not valid: ${issue?.message}.`);
}

function parseJson<T>(bytes: Buffer, schema: z.ZodType<T>): T {
  let value: unknown;
  try {
    value = JSON.parse(bytes.toString().trim() || '{}');
  } catch {
    throw invalid(NOT_JSON);
  }
  return parseInput(value, schema);
}

async function readUpTo(body: Readable, end: string | undefined): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    const index = end === undefined ? -1 : chunk.indexOf(end);
    chunks.push(index < 0 ? chunk : chunk.subarray(0, index));
    size += chunk.length;
    if (size > MOST_JSON_BYTES) throw invalid(NOT_JSON);
    if (index >= 0) {
      if (index + 1 < chunk.length) body.unshift(chunk.subarray(index + 1));
      break;
    }
  }
  return Buffer.concat(chunks);
}

function invalid(message: string): GearError {
  return new GearError('invalid_input', message, 'The routes and their fields are in docs/api.md.');
}
