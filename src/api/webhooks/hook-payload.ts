import type { ApiContext } from '../access.ts';
import { formPayloadOf, jsonObjectOf, readPayload } from '../payload.ts';

const MOST_BYTES = 4 << 20;

/** What the `webhook` hook gets: the parameter `payload` where there is one, and otherwise the body as it came. */
export async function payloadOf(c: ApiContext): Promise<Buffer> {
  const body = await readPayload(c, MOST_BYTES);
  if (body.length === 0) return Buffer.from(c.req.query('payload') ?? '');
  const type = c.req.header('content-type') ?? '';
  if (/^multipart\/form-data/i.test(type)) return (await partOf(body, type)) ?? body;
  const text = body.toString();
  const wrapped = onlyFieldOf(text) ?? formPayloadOf(c, text);
  return wrapped === null ? body : Buffer.from(wrapped);
}

async function partOf(body: Buffer, type: string): Promise<Buffer | undefined> {
  const form = await new Response(body, { headers: { 'Content-Type': type } })
    .formData()
    .catch(() => undefined);
  const part = form?.get('payload') ?? undefined;
  if (part === undefined) return undefined;
  return typeof part === 'string' ? Buffer.from(part) : Buffer.from(await part.arrayBuffer());
}

function onlyFieldOf(text: string): string | undefined {
  const fields = jsonObjectOf(text) ?? {};
  if (Object.keys(fields).join() !== 'payload' || fields.payload === null) return undefined;
  if (typeof fields.payload === 'string') return fields.payload;
  // It is cut from the text, since parsing rounds numbers such as 64-bit ids.
  const value = text.slice(text.indexOf(':') + 1, text.lastIndexOf('}'));
  const repeated = jsonObjectOf(`{"values": [${value}]}`) === undefined;
  return repeated ? undefined : compact(value);
}

function compact(json: string): string {
  let inString = false;
  return json.replace(/\\.|"|\s+/g, (token) => {
    if (token === '"') inString = !inString;
    return inString ? token : token.trim();
  });
}
