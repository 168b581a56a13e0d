// Bundlers put a hash of a file's contents in its name, as in index-BvX3k_9a.js, main.3f9a1c2b.css or 0cz1d0mv5g_q7.js.

/** The Cache-Control of such a file. */
export const CACHE_FOR_EVER = 'public, max-age=31536000, immutable';

const HEX = /(?:^|[-._])([0-9a-f]{8,64})(?=[-._])/g;
const BASE64 = /(?<=^|[-._])(?=([\w-]{8}|[0-9a-z_-]{13,14})[._])/g;
const WORD = /^[A-Z]?[a-z_-]+(?:[-_]\d+)?$/;
const WORDS_AND_NUMBERS = /^(?:[-_]|[A-Z]?[a-z]{2,}|[A-Z]{2,}(?=[-_]|$)|v?\d)+$/;

/** Whether a file that a bundler has written, other than a page, has a hash in its name. A hash that spells a word is missed. */
export function hasHash(name: string): boolean {
  if (/\.html?$/i.test(name)) return false;
  return (
    /^chunk-[\w-]{8}\./.test(name) ||
    tokens(name, HEX).length > 0 ||
    tokens(name, BASE64).some((token) => !WORD.test(token))
  );
}

/** The same for a file that a person may have named, such as app-MainMenu.js or data-20240101.js. It misses more hashes. */
export function surelyHasHash(name: string): boolean {
  return (
    tokens(name, HEX).some((token) => /[a-f]\d.*[a-f]|\d[a-f].*\d/.test(token)) ||
    tokens(name, BASE64).some(
      (token) =>
        /[A-Z]/.test(token) &&
        !name.startsWith(token) &&
        (!WORDS_AND_NUMBERS.test(token) || /[A-Z]\d+[A-Z]/.test(token)),
    )
  );
}

function tokens(name: string, pattern: RegExp): string[] {
  return [...name.matchAll(pattern)].map(([, token = '']) => token);
}
