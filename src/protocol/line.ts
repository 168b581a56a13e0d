import { type Duplex, PassThrough } from 'node:stream';
import type { z } from 'zod';
import { GearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import { quoted } from '../base/text.ts';
import { seconds } from '../base/time.ts';
import type { LinkEvent } from './link-messages.ts';

/** What goes with an order. */
export interface Terms {
  signal?: AbortSignal;
  /** Both sides give it up when this has passed. */
  timeoutMs?: number;
  report?: (event: LinkEvent) => void;
  /** Whoever obeys the order reads from this and writes to it, as if there were no network between. */
  stream?: Duplex;
}

/** The way to another daemon, or to this one. */
export type Line = (name: string, body: unknown, terms: Terms) => Promise<unknown>;

/** An order as the side that obeys it sees it. If the link is lost, the signal's reason has the code `agent_away`. */
export interface Call {
  signal: AbortSignal;
  report: (event: LinkEvent) => void;
  stream: Duplex;
}

export type Obey = (name: string, body: unknown, call: Call) => Promise<unknown>;

type OrderTable = Record<string, { body: z.ZodType; result: z.ZodType }>;
export type Handlers<Table extends OrderTable> = {
  [Name in keyof Table]: (
    body: z.output<Table[Name]['body']>,
    call: Call,
  ) => z.input<Table[Name]['result']> | Promise<z.input<Table[Name]['result']>>;
};

/** Gives an order, and checks the answer's shape. */
export async function ask<Table extends OrderTable, Name extends keyof Table & string>(
  table: Table,
  line: Line,
  name: Name,
  body: z.input<Table[Name]['body']>,
  terms: Terms,
): Promise<z.output<Table[Name]['result']>> {
  const answer = table[name]?.result.safeParse(await line(name, body, terms));
  if (answer?.success) return answer.data as z.output<Table[Name]['result']>;
  throw incompatible(`The answer to the order ${name} is not valid.`);
}

/** Checks each order's shape before its handler sees it. */
export function obeying<Table extends OrderTable>(table: Table, handlers: Handlers<Table>): Obey {
  return async (name, body, call) => {
    const order = Object.hasOwn(table, name) ? table[name]?.body.safeParse(body) : undefined;
    if (!order) throw incompatible(`The order ${quoted(name)} is not taken here.`);
    if (!order.success)
      throw incompatible(`The order ${name} has no valid ${order.error.issues[0]?.path.join('.')}.`);
    return (handlers[name] as (body: unknown, call: Call) => unknown)(order.data, call);
  };
}

/** The line to this daemon itself. */
export function localLine(obey: Obey): Line {
  return async (name, body, { signal, timeoutMs, report = () => {}, stream = new PassThrough() }) => {
    const late = new AbortController();
    const timer =
      timeoutMs === undefined ? undefined : setTimeout(() => late.abort(tooLate(timeoutMs)), timeoutMs);
    try {
      signal?.throwIfAborted();
      const either = AbortSignal.any([late.signal, ...(signal ? [signal] : [])]);
      const result = await obey(name, body, { signal: either, report, stream });
      stream.end();
      return result;
    } finally {
      clearTimeout(timer);
    }
  };
}

export function tooLate(timeoutMs: number): GearError {
  return new GearError(
    'deadline_passed',
    `It was not done after ${seconds(timeoutMs)}.`,
    'Check the host. If a step of a rollout only needs more time, raise the option step_timeout.',
  );
}

export function incompatible(message: string): GearError {
  return new GearError('incompatible', message, 'Run the same release of Gearshift on both sides.');
}

/** Passes on the events of an order that are progress. */
export function progressTo(report: Report): Call['report'] {
  return (event) => {
    if (event.type !== 'held' && event.type !== 'abort') report(event);
  };
}
