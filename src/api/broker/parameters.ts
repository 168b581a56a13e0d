import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { didYouMean, quoted } from '../../base/text.ts';
import type { ApiContext } from '../access.ts';
import { jsonObjectOf, readPayload } from '../payload.ts';
import { BadParameter, type Message, message } from './envelope.ts';

const MOST_BYTES = 1 << 20;
/** Clients of v2 send these with any call. */
const OF_NO_ACCOUNT = ['nolinks', 'include'];
export const HINT = 'The parameters are in docs/broker.md.';

export const flag = z.union([z.boolean(), z.stringbool()], 'expected true or false').optional();

/** From the query and from the body, which wins. As in v2, one that is empty is one that is left out. */
export async function readParameters<Shape extends z.ZodRawShape>(
  c: ApiContext,
  schema: z.ZodObject<Shape>,
): Promise<{ parameters: z.output<typeof schema>; warnings: Message[] }> {
  const all = Object.entries({ ...c.req.query(), ...(await fieldsOf(c)) });
  const given = all.filter(([, value]) => value !== '' && value !== null);
  const parsed = schema.safeParse(Object.fromEntries(given));
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    const field = String(issue?.path[0]);
    throw new BadParameter(field, `The parameter ${field} is not valid: ${issue?.message}.`, HINT);
  }
  const known = Object.keys(schema.shape);
  const warnings = given
    .filter(([name]) => !known.includes(name) && !OF_NO_ACCOUNT.includes(name))
    .slice(0, 10)
    .map(([name]) => `The parameter ${quoted(name)} was ignored. ${didYouMean(name.slice(0, 50), known)}`)
    .map((text) => message('warning', text.trim()));
  return { parameters: parsed.data, warnings };
}

async function fieldsOf(c: ApiContext): Promise<Record<string, unknown>> {
  const bytes = await readPayload(c, MOST_BYTES);
  const type = c.req.header('content-type') ?? '';
  const text = bytes.toString().trim();
  const unreadable = (what: string): GearError =>
    new GearError('invalid_input', `The request's body is not ${what}.`, HINT);
  if (text === '') return {};
  if (/^multipart\/form-data/i.test(type)) {
    const form = new Response(bytes, { headers: { 'Content-Type': type } }).formData();
    return Object.fromEntries(await form.catch(() => Promise.reject(unreadable('a form'))));
  }
  // `curl -d` calls JSON a form, unless it is told otherwise.
  if (!/json/i.test(type) && !text.startsWith('{')) return Object.fromEntries(new URLSearchParams(text));
  return jsonObjectOf(text) ?? Promise.reject(unreadable('a JSON object'));
}
