import intersects from 'semver/ranges/intersects.js';
import validRange from 'semver/ranges/valid.js';

/**
 * `npm` is npm's ranges, in which a plain "3.12" is every 3.12.x. `list` is Python's, Poetry's and Bundler's
 * comparisons between commas. `composer` is the same, but for the meaning of a tilde.
 */
export type Notation = 'npm' | 'list' | 'composer';

const LTS_NAMES = 'argon boron carbon dubnium erbium fermium gallium hydrogen iron jod krypton'.split(' ');
export const NEWEST_NAMED_LTS = 2 + 2 * LTS_NAMES.length;

const COMPARISON = /(~>|~=|===?|!=|[<>]=?|[\^~=])?\s*v?(\d+(?:\.(?:\d+|[*x])){0,2})[\w.@-]*/g;

/** Whether a version is one that `wanted` allows. `version` may lack its last parts. What cannot be read allows none. */
export function allows(wanted: string, notation: Notation, version: string): boolean {
  if (/^(\*|system)$/.test(wanted)) return true;
  const within = (range: string): boolean => validRange(range) !== null && intersects(range, version);
  if (notation === 'npm') return within(wanted);
  return wanted.split(/\|+/).some((choice) => {
    const comparisons = [...choice.matchAll(COMPARISON)];
    return (
      comparisons.length > 0 &&
      comparisons.every(([, operator = '', bound = '']) =>
        operator === '!=' ? !within(bound) : within(rangeOf(operator, bound, notation)),
      )
    );
  });
}

/** The range that one of nvm's names stands for. The newest release is not looked up, so that has only a floor. */
export function nodeRange(wanted: string): string {
  const name = wanted.toLowerCase().replace(/^lts[/-]/, '');
  if (LTS_NAMES.includes(name)) return String(4 + 2 * LTS_NAMES.indexOf(name));
  return /^(\*|lts|node|latest|stable|current)$/.test(name) && wanted !== '*'
    ? `>=${NEWEST_NAMED_LTS}`
    : wanted;
}

function rangeOf(operator: string, bound: string, notation: Notation): string {
  const parts = bound.split('.');
  // The last part that is written may grow.
  if (/^~[>=]$/.test(operator) || (operator === '~' && notation === 'composer'))
    return `>=${bound} ${parts.slice(0, Math.max(1, parts.length - 1)).join('.')}`;
  // To npm, ">3.11" starts at 3.12. To the others it starts at 3.11.1.
  if (/^[<>]/.test(operator))
    return operator + [...parts, '0', '0'].slice(0, 3).join('.').replace(/[*x]/g, '0');
  return operator.startsWith('=') ? bound : operator + bound;
}
