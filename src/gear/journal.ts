import { z } from 'zod';
import { methodSchema } from './option-values.ts';
import { deploymentIdSchema, environment, idSchema } from './state.ts';

/**
 * Why a gear is out of rotation. `new`, `rollout`, `leaving`: for the moment, as part of a plan. `operator`: until
 * `gear rotate-in`. `missing`: it does not run what it should, and waits for the operator. `away`: the same, but
 * because its agent could not be reached, and it catches up when that is back.
 */
export const whyOutSchema = z.enum(['new', 'rollout', 'leaving', 'operator', 'missing', 'away']);

const gears = z.array(idSchema);

/** A step works on its gears side by side, and can be done again with no harm. */
const stepSchema = z.discriminatedUnion('type', [
  /** `hosts` has the agent for each gear. */
  z.object({ type: z.literal('create'), gears, hosts: z.array(idSchema) }),
  z.object({ type: z.literal('disable'), gears, why: z.enum(['missing', 'away']) }),
  z.object({ type: z.literal('rotate-out'), gears }),
  z.object({ type: z.literal('activate'), gears, release: z.boolean() }),
  z.object({ type: z.literal('rotate-in'), gears }),
  z.object({ type: z.literal('remove'), gears }),
  z.object({ type: z.literal('check'), gears }),
]);

export const rolloutSchema = z.object({
  id: idSchema,
  kind: z.enum(['deploy', 'activate', 'rollback', 'restart', 'start', 'stop', 'scale']),
  /** Null where each gear keeps the one that it has. */
  deployment: deploymentIdSchema.nullable(),
  method: methodSchema,
  /** How many gears it takes at a time, and the fewest that it leaves serving. */
  step: z.int(),
  capacity: z.int(),
  /** The id of the agent that conducts it, or `director`. */
  conductor: z.string(),
  started_at: z.string(),
  /** What a revert goes back to. */
  before: z.object({
    /** Null where the rollout does not change it. */
    env: environment.nullable(),
    stopped: z.boolean(),
    gears: z.array(
      z.object({ id: idSchema, deployment: deploymentIdSchema.nullable(), out: whyOutSchema.nullable() }),
    ),
  }),
  /** After a failure, `steps` are those that revert or halt it. */
  phase: z.enum(['forward', 'reverting', 'halting']),
  steps: z.array(stepSchema),
  /** The index of the step under way. */
  at: z.int(),
  error: z.object({ code: z.string(), message: z.string(), hint: z.string() }).nullable(),
  /** Null until it has ended. */
  outcome: z.enum(['done', 'reverted', 'halted', 'superseded']).nullable(),
  summary: z.string().nullable(),
});

export type Rollout = z.output<typeof rolloutSchema>;
export type Step = z.output<typeof stepSchema>;
export type WhyOut = z.output<typeof whyOutSchema>;
