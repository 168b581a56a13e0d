import { z } from 'zod';

export const findingSchema = z.object({
  check: z.string(),
  status: z.enum(['ok', 'warning', 'failed']),
  text: z.string(),
  fix: z.string().nullable(),
});

export type Finding = z.output<typeof findingSchema>;

export const ok = (check: string, text: string): Finding => ({ check, status: 'ok', text, fix: null });
export const warning = (check: string, text: string, fix: string): Finding => ({
  check,
  status: 'warning',
  text,
  fix,
});
export const failed = (check: string, text: string, fix: string): Finding => ({
  check,
  status: 'failed',
  text,
  fix,
});

/** The problems, or where there is none, that all is well. */
export function orElse(problems: (Finding | false | undefined)[], fine: Finding): Finding[] {
  const found = problems.filter((problem) => typeof problem === 'object');
  return found.length > 0 ? found : [fine];
}
