import { posix } from 'node:path';

const MOST_ALTERNATIVES = 100;

/** Splits a typed list of globs at its commas, or at its spaces if it has none. Those inside braces do not count. */
export function splitGlobs(text: string): string[] {
  const atCommas = splitOutsideBraces(text, /[,\n]/);
  return (atCommas.length > 1 ? atCommas : splitOutsideBraces(text, /\s/)).filter(
    (glob) => glob.trim() !== '',
  );
}

/** One spelling of a glob that starts from the top of a repository. Undefined if it can match no path there. */
export function tidyGlob(typed: string): string | undefined {
  const [, negation = '', rest = ''] =
    /^(!?)\s*(.*)$/s.exec(typed.trim().replace(/^(["'])(.*)\1$/, '$2')) ?? [];
  // A backslash is a Windows separator, except before a bracket, where it is an escape.
  const slashed = rest.replace(/\\(?![[\]])/g, '/').replace(/\s*,\s*/g, ',');
  const glob = posix.normalize(`./${slashed}`).replace(/\/$/, '').trim();
  const isSound = (each: string): boolean => !/(^|\/)\.\.(\/|$)|^[/!]|[{}"\p{Cc}]|[?*+@!]\(.*\|/u.test(each);
  const alternatives = expandBraces(glob);
  if (rest === '' || alternatives.length > MOST_ALTERNATIVES || !alternatives.every(isSound))
    return undefined;
  return negation + (glob === '.' ? '**' : glob);
}

/** `a/{b,c}` gives `a/b` and `a/c`. It stops once there are too many. */
export function expandBraces(glob: string): string[] {
  const [done, open]: [string[], string[]] = [[], [glob]];
  for (let next = open.pop(); next !== undefined && done.length <= MOST_ALTERNATIVES; next = open.pop()) {
    const [, before, inner, after = ''] = /^(.*)\{([^{}]*)\}(.*)$/s.exec(next) ?? [];
    if (inner === undefined) done.push(next);
    else open.push(...inner.split(',').map((each) => `${before}${each}${after}`));
  }
  return done;
}

function splitOutsideBraces(text: string, separator: RegExp): string[] {
  const parts = [''];
  let depth = 0;
  for (const character of text) {
    if (character === '{') depth++;
    if (character === '}') depth--;
    parts.push(depth === 0 && separator.test(character) ? '' : `${parts.pop()}${character}`);
  }
  return parts;
}
