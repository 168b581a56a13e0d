import { GearError } from '../base/errors.ts';
import { lineOfJsonFault } from '../base/json.ts';
import { decodeText } from '../base/text.ts';
import type { Environment } from '../gear/state.ts';

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

const ASSIGNMENT = /(?:export[ \t]+)?([A-Za-z_]\w*)[^\S\n]*=([^\S\n]*)/y;
const QUOTED = /(?:"((?:[^"\\]|\\.)*)"|'([^']*)')[^\S\n]*(?:#[^\n]*)?(?=\n|$)/sy;
const IGNORED = /(?:\s+|#[^\n]*)*/y;

/**
 * Reads a .env file, or a JSON object as `gear env list --json` prints it. Nothing is expanded, and no line is
 * dropped in silence. Errors never quote the file, which holds secrets.
 */
export function parseEnvFile(bytes: Buffer, name: string): Environment {
  const text = decodeText(bytes, name);
  if (text.trimStart().startsWith('{')) return parseJson(text, name);
  const variables = new Map<string, string>();
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const refuse = (cause: string, hint: string): GearError =>
    new GearError('invalid_input', `${name}:${text.slice(0, at).split('\n').length}: ${cause}.`, hint);

  for (take(IGNORED); at < text.length; take(IGNORED)) {
    const [, key, gap = ''] = take(ASSIGNMENT) ?? [];
    if (!key)
      throw refuse(
        'expected NAME=value',
        'A name has letters, digits and underscores. Quote a value that spans lines.',
      );
    if (/["']/.test(text.charAt(at))) {
      const [match, double, single] = take(QUOTED) ?? [];
      if (!match)
        throw refuse(
          `the quotes of ${key} do not close at the end of its value`,
          'Put one pair of quotes around the whole value. Inside double quotes, write \\" for a ".',
        );
      variables.set(
        key,
        single ?? double?.replace(/\\(.)/gs, (whole, letter: string) => ESCAPES[letter] ?? whole) ?? '',
      );
    } else {
      // As in a shell, # starts a comment only after a space.
      variables.set(key, `${gap}${take(/[^\n]*/y)?.[0]}`.replace(/\s#.*/, '').trim());
    }
  }
  return Object.fromEntries(variables);
}

/** Lines that `parseEnvFile` reads back to the same values. */
export function formatEnv(env: Environment): string {
  const escaped: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
  const quote = (value: string): string =>
    /^[\w@%+=:,./-]*$/.test(value)
      ? value
      : `"${value.replace(/[\n\r\t"\\]/g, (character) => escaped[character] ?? `\\${character}`)}"`;
  return Object.keys(env)
    .sort()
    .map((key) => `${key}=${quote(env[key] ?? '')}`)
    .join('\n');
}

function parseJson(text: string, name: string): Environment {
  const refuse = (line: number, cause: string): GearError =>
    new GearError('invalid_input', `${name}:${line}: ${cause}.`, 'Write it like {"NAME": "value"}.');
  let object: object;
  try {
    object = JSON.parse(text) as object;
  } catch {
    throw refuse(lineOfJsonFault(text), 'it starts with { and is not JSON');
  }
  const [key] = Object.entries(object).find(([, value]) => typeof value !== 'string') ?? [];
  if (key !== undefined)
    throw refuse(
      text.slice(0, text.indexOf(JSON.stringify(key))).split('\n').length,
      `the value of ${JSON.stringify(key)} is not a string`,
    );
  return object as Environment;
}
