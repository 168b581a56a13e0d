import { z } from 'zod';
import type { BuildLog, BuildView, CommitView, TrafficView } from './views.ts';

// Each is built when first needed, which keeps an idle daemon small.

export const trafficView: z.ZodType<TrafficView> = z.lazy(() =>
  z.object({
    seconds: z.int().describe('The length of each point'),
    points: z.array(
      z.object({
        at: z.iso.datetime().describe('When it begins'),
        requests: z.int(),
        errors: z.int().describe('Those answered with a status of 500 to 599'),
        p50_ms: z.number().nullable(),
        p95_ms: z.number().nullable(),
      }),
    ),
  }),
);

export const commitView: z.ZodType<CommitView> = z.lazy(() =>
  z.object({
    commit: z.string(),
    subject: z.string(),
    author: z.string(),
    at: z.iso.datetime(),
  }),
);

const buildFields = () => ({
  id: z.string(),
  at: z.iso.datetime(),
  action: z.string(),
  who: z.string(),
  outcome: z.enum(['running', 'ok', 'failed', 'interrupted']),
  seconds: z.number().nullable(),
  ref: z.string().nullable(),
  deployment: z.string().nullable(),
  error: z.string().nullable().describe('The first line of its error'),
});

export const buildView: z.ZodType<BuildView> = z.lazy(() => z.object(buildFields()));

export const buildLog: z.ZodType<BuildLog> = z.lazy(() =>
  z.object({ ...buildFields(), lines: z.array(z.string()) }),
);
