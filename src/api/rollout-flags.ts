import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { methodSchema, shareSchema } from '../gear/option-values.ts';
import type { RolloutFlags } from '../rollout/opening.ts';

const PERCENTAGE = /^(100|[1-9]\d?)%$/;
const ids = z.array(z.string().trim().min(1)).min(1);

/** Each takes JSON and the text of a query alike. Its description is the hint on a bad value. */
const fields = {
  method: methodSchema.describe('in-place or scale-replace'),
  step: shareSchema.describe('a number of gears, or a percentage from 1% to 100%'),
  extra: shareSchema.pipe(z.int()).describe('a number of gears'),
  gears: z
    .union([
      z.string().trim().regex(PERCENTAGE),
      ids,
      z
        .string()
        .regex(/^[^%]*$/)
        .transform((text) => text.split(','))
        .pipe(ids),
    ])
    .describe("gears' ids separated by commas, or a percentage from 1% to 100%"),
  disable_missing: z.union([z.boolean(), z.stringbool()]).describe('true or false'),
};

const NAMES = Object.keys(fields);

/** Describes a body or a query that `takeRolloutFlags` reads first, and `rest` after it. */
export function withRolloutFlags(rest: z.ZodObject): z.ZodType {
  return z.lazy(() => rest.extend(z.object(fields).partial().shape));
}

/** Takes the rollout's fields out of a body or a query, and leaves the rest. */
export function takeRolloutFlags(input: Record<string, unknown>): [RolloutFlags, Record<string, unknown>] {
  const read = <T>(name: keyof typeof fields, schema: z.ZodType<T>): T | undefined => {
    const parsed = schema.optional().safeParse(input[name]);
    if (parsed.success) return parsed.data;
    const value = JSON.stringify(input[name]).slice(0, 200);
    throw new GearError('invalid_input', `${name} cannot be ${value}.`, `Give ${schema.description}.`);
  };
  const extra = read('extra', fields.extra);
  const method = read('method', fields.method) ?? (extra === undefined ? undefined : 'scale-replace');
  if (method === 'in-place' && extra !== undefined)
    throw new GearError(
      'invalid_input',
      'An in-place rollout makes no extra gears.',
      'Leave out one of the two.',
    );
  const flags = {
    method,
    step: read('step', fields.step),
    extra,
    gears: read('gears', fields.gears),
    disableMissing: read('disable_missing', fields.disable_missing),
  };
  return [flags, Object.fromEntries(Object.entries(input).filter(([name]) => !NAMES.includes(name)))];
}

/** As in `git push -o step=2 -o disable-missing`. */
export function flagsOfPush(options: string[]): RolloutFlags {
  const pairs = options.map((option) => {
    const [, name = '', value = 'true'] = /^-*([^=]*)(?:=(.*))?$/s.exec(option) ?? [];
    return [name.replaceAll('-', '_'), value] as const;
  });
  const [flags, rest] = takeRolloutFlags(Object.fromEntries(pairs));
  const [unknown] = Object.keys(rest);
  if (unknown === undefined) return flags;
  const known = NAMES.map((name) => name.replace('_', '-'));
  throw new GearError(
    'invalid_input',
    `There is no push option ${quoted(unknown.replaceAll('_', '-'))}.`,
    `${didYouMean(unknown, known)}The options are ${known.join(', ')}.`,
  );
}
