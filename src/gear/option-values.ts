import { posix } from 'node:path';
import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { parseSize } from '../base/sizes.ts';
import { isInnerPath } from './app-directory.ts';
import { splitGlobs, tidyGlob } from './globs.ts';

// The kinds of value that options and flags take, each as it is stored and as a user types it.

export const word = z.string().trim().toLowerCase();
export const oneOf = <const T extends string>(...values: [T, ...T[]]) => word.pipe(z.enum(values));
export const numeric = (pattern: RegExp, least: number, most: number) =>
  z
    .union([z.number(), z.string().trim().regex(pattern).transform(Number)])
    .pipe(z.number().min(least).max(most));
export const count = (most: number) => numeric(/^\d+$/, 1, most).pipe(z.int());
export const duration = (least: number) => numeric(/^\d+(\.\d+)?$/, least, 86_400);

export const flag = z.union([
  z.boolean(),
  z
    .union([word, z.number().transform(String)])
    .pipe(z.stringbool({ truthy: ['true', 'yes', '1'], falsy: ['false', 'no', '0'] })),
]);

// The rules of git-check-ref-format(1).
const NOT_IN_A_BRANCH = /[\p{Cc} ~^:?*[\\]|\.\.|@\{|\/\/|^[-/.]|\/\.|[/.]$|\.lock(\/|$)|^(@|HEAD)$/u;
export const branch = z
  .string()
  .trim()
  .max(256)
  .transform((name) => name.replace(/^refs\/heads\//, ''))
  .refine((name) => !NOT_IN_A_BRANCH.test(name));

/** A folder of the repository, in one spelling. "." is its top, and "" names none. */
export const repositoryFolder = z
  .string()
  .trim()
  .max(1000)
  .transform((path) => path && posix.normalize(`./${path.replaceAll('\\', '/')}`).replace(/\/$/, ''))
  .refine((path) => path === path.trim())
  .refine(
    (path) => path === '' || path === '.' || (isInnerPath(path) && !/^([a-z]:|~)(\/|$)|\*/i.test(path)),
  );

/** Each is stored in a spelling that reads back as itself. */
export const globs = z.union([z.array(z.string()), z.string().max(10_000).transform(splitGlobs)]).pipe(
  z
    .array(
      z
        .string()
        .max(300)
        .transform(tidyGlob)
        .pipe(z.string().refine((glob) => tidyGlob(glob) === glob)),
    )
    .max(100),
);

const LABEL = '[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?';
/** As it is in a Host header: with no final dot, and an international name in Punycode. */
export const domainSchema = word
  .transform((name) =>
    (/^[\p{L}\p{M}\p{N}.-]*$/u.test(name) && /\P{ASCII}/u.test(name) ? domainToASCII(name) : name).replace(
      /\.$/,
      '',
    ),
  )
  .pipe(
    z
      .string()
      .max(253)
      .regex(new RegExp(`^${LABEL}(\\.${LABEL})*$`)),
  );
const list = z.union([
  z.array(z.string()),
  z.string().transform((text) => text.split(/[\s,]+/).filter(Boolean)),
]);
export const domains = list.pipe(z.array(domainSchema)).transform((names) => [...new Set(names)]);

/** Each is `<domain>=<id>`. */
export const deploymentDomains = list
  .transform((entries) => entries.map((entry) => entry.split('=')))
  .pipe(z.array(z.tuple([domainSchema, word.regex(/^[0-9a-f]{40}$/)])))
  .transform((pairs) => [...new Map(pairs)].map((pair) => pair.join('=')));

/** Text that is stored in one spelling. */
export const respelt = <T>(parse: (text: string) => T | undefined, format: (value: T) => string) =>
  word
    .transform((text) => {
      const value = parse(text);
      const spelt = value === undefined ? undefined : format(value);
      // A very small or large number is spelt with an exponent, and the state that held it could not be read again.
      return spelt !== undefined && parse(spelt) !== undefined ? spelt : undefined;
    })
    .pipe(z.string());

export const percentageSchema = z.union([
  numeric(/^\d+(\.\d+)?$/, 0, 100),
  z
    .string()
    .trim()
    .regex(/^\d+(\.\d+)? ?%$/)
    .transform(Number.parseFloat)
    .pipe(z.number().max(100)),
]);

export const isDomainTemplate = (text: string): boolean =>
  domainSchema.safeParse(text.replaceAll(/\{(group|app)\}/g, 'x')).success;

export const size = z.union([z.number(), z.string().transform(parseSize)]).pipe(z.int().min(0));

/** A number of gears, or a share of them. */
export const shareSchema = z.union([
  count(100_000),
  z
    .string()
    .trim()
    .regex(/^(100|[1-9]\d?) ?%$/)
    .transform((text) => text.replace(' ', '')),
]);
export type Share = z.output<typeof shareSchema>;

export const methodSchema = oneOf('in-place', 'scale-replace');
export type RolloutMethod = z.output<typeof methodSchema>;

export function isEncoding(name: string): boolean {
  try {
    return name === 'cp437' || new TextDecoder(name).encoding !== '';
  } catch {
    return false;
  }
}
