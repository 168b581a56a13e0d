import { z } from 'zod';
import { GearError } from './errors.ts';
import { readIfExists } from './files.ts';

const versioned = z.object({ format: z.number() });

/** Reads one of our own JSON files, all of which carry a `format` number. */
export function readStored<T>(path: string, format: number, schema: z.ZodType<T>): T | undefined {
  const bytes = readIfExists(path);
  return bytes && parseStored(path, bytes.toString(), format, schema);
}

/** `path` is what messages call the text. */
export function parseStored<T>(path: string, text: string, format: number, schema: z.ZodType<T>): T {
  const damaged = (cause: string): GearError =>
    new GearError('state_unreadable', `${path} is damaged: ${cause}.`, 'Restore it from a backup.');
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may hold secrets.
    throw damaged('it is not JSON');
  }
  const found = versioned.safeParse(value).data?.format;
  if (found !== undefined && found > format) {
    throw new GearError(
      'state_too_new',
      `${path} has format ${found}, and this Gearshift reads up to format ${format}.`,
      'Upgrade Gearshift.',
    );
  }
  const parsed = schema.safeParse(value);
  if (!parsed.success) throw damaged(`it has no valid ${parsed.error.issues[0]?.path.join('.')}`);
  return parsed.data;
}
