import { z } from 'zod';

/** `count` points of `seconds` each. A point's number is its start, in such lengths since 1970. */
export const trafficSpanSchema = z.object({ seconds: z.int(), first: z.int(), count: z.int() });

/** A point's number, its errors, and its requests in each of the router's latency buckets, less any last zeros. */
export const trafficRowSchema = z.tuple([z.int()], z.int().min(0));

export type TrafficSpan = z.output<typeof trafficSpanSchema>;
export type TrafficRow = z.output<typeof trafficRowSchema>;
