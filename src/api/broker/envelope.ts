import { STATUS_CODES } from 'node:http';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { z } from 'zod';
import { type ErrorCode, GearError } from '../../base/errors.ts';
import type { ApiContext } from '../access.ts';

// Every answer of OpenShift v2's broker, an error too, came in one envelope.

const VERSIONS = { version: '1.7', api_version: 1.7, supported_api_versions: [1.7] };

const messageSchema = z.lazy(() =>
  z.object({
    severity: z.enum(['info', 'warning', 'error']),
    text: z.string(),
    exit_code: z.int(),
    field: z.string().nullable(),
  }),
);

export function envelopeSchema<Data>(type: string | null, data: z.ZodType<Data>): z.ZodType<Envelope<Data>> {
  return z
    .lazy(() =>
      z.object({
        status: z.string(),
        type: type === null ? z.null() : z.literal(type),
        data,
        messages: z.array(messageSchema),
        version: z.string(),
        api_version: z.number(),
        supported_api_versions: z.array(z.number()),
      }),
    )
    .meta({ id: `Broker${(type ?? 'failure').replace(/^./, (first) => first.toUpperCase())}` });
}

/** What a route adds to its declaration to say that its errors come in the envelope. */
export const FAILS_AS_BROKER = {
  failure: envelopeSchema(null, z.null())
    .and(z.object({ error: z.object({ code: z.string(), message: z.string(), hint: z.string() }) }))
    .meta({ id: 'BrokerError' }),
};

export type Message = z.output<typeof messageSchema>;
export type Envelope<Data> = typeof VERSIONS & {
  status: string;
  type: string | null;
  data: Data;
  messages: Message[];
};

export function envelope<Data>(
  status: number,
  type: string | null,
  data: Data,
  messages: Message[] = [],
): Envelope<Data> {
  const word = (STATUS_CODES[status] ?? 'error').toLowerCase().replaceAll(' ', '_');
  return { status: word, type, data, messages, ...VERSIONS };
}

export function message(severity: 'info' | 'warning', text: string): Message {
  return { severity, text, exit_code: 0, field: null };
}

export class BadParameter extends GearError {
  readonly field: string;

  constructor(field: string, cause: string, hint: string) {
    super('invalid_input', cause, hint);
    this.field = field;
  }
}

export function isBrokerRequest(c: ApiContext): boolean {
  return /^\/(broker|domains?|applications?)(\/|$)/.test(c.req.path);
}

/** Where the broker's status differs from that of the native API. */
const UNPROCESSABLE: ErrorCode[] = ['invalid_input', 'ref_not_found'];

/** The native `error` comes along, for its stable code. */
export function respondAsBroker(c: ApiContext, error: GearError, native: ContentfulStatusCode): Response {
  const status = UNPROCESSABLE.includes(error.code) ? 422 : native;
  const field = error instanceof BadParameter ? error.field : null;
  const text = `${error.message} ${error.hint}`.trim();
  const messages: Message[] = [{ severity: 'error', text, exit_code: exitCodeOf(error, field), field }];
  return c.json({ ...envelope(status, null, null, messages), error: error.toJSON() }, status);
}

function exitCodeOf({ code }: GearError, field: string | null): number {
  if (code === 'app_not_found') return 101;
  if (field === 'event' || field === 'alias') return 126;
  return field === null ? 1 : -1;
}
