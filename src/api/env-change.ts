import { z } from 'zod';
import { environment } from '../gear/state.ts';

/** As the OpenAPI document has it. */
export const envChange = z.strictObject({
  set: environment.default({}),
  unset: z.array(z.string()).default([]),
});

export const envBody = envChange.extend({
  set: z
    .unknown()
    .refine(
      (variables) => !Object.hasOwn(Object(variables) as object, '__proto__'),
      'no variable can be named __proto__',
    )
    .pipe(environment)
    .default({}),
});

/** What is no name may hold a value, as in `gear env unset KEY=secret`. */
export function asName(text: string): string {
  return /^[A-Za-z_]\w*$/.test(text) ? text : '?';
}
