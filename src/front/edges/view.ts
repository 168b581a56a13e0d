import { z } from 'zod';
import { edgeSettings } from '../../balancer/kinds.ts';

export const edgeView = z.lazy(() =>
  z.object({
    name: z.string(),
    state: z.enum(['ok', 'pending', 'failing', 'removing']),
    error: z.object({ code: z.string(), message: z.string(), hint: z.string() }).nullable(),
    settings: edgeSettings,
  }),
);

export type EdgeView = z.output<typeof edgeView>;
