import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import type { Environment } from '../../gear/state.ts';

// podman-compose would fill variables in from its own environment, and put their values on podman's command line.

const REFERENCE = /\$(?:(\$)|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)(?:(:?)([-+?])((?:\$\{[^{}]*\}|[^}])*))?\})/g;

/** Fills in `$NAME` and `${NAME:-default}` and their like, as the Compose specification has them. */
export function interpolated(value: unknown, variables: Environment, file: string): unknown {
  const fill = (text: string): string =>
    text.replace(
      REFERENCE,
      (_, ...[dollar, plain, braced, colon, operator, word = '']: (string | undefined)[]) => {
        if (dollar) return dollar;
        const name = plain ?? braced ?? '';
        const found = Object.hasOwn(variables, name) ? variables[name] : undefined;
        const isSet = colon ? Boolean(found) : found !== undefined;
        if (operator === '+') return isSet ? fill(word) : '';
        if (isSet || !operator) return found ?? '';
        if (operator === '-') return fill(word);
        throw new GearError(
          'invalid_config',
          `${file} needs the variable ${name}${word && `: ${quoted(word)}`}.`,
          `Set it: gear env set ${name}=VALUE`,
        );
      },
    );
  return mapStrings(value, fill);
}

export function mapStrings(value: unknown, change: (text: string) => string): unknown {
  if (typeof value === 'string') return change(value);
  if (Array.isArray(value)) return value.map((item) => mapStrings(item, change));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapStrings(item, change)]));
}

/** Lines of NAME=value, with or without quotes around the value. */
export function parseEnvFile(text: string, file: string): Environment {
  const variables: Environment = {};
  for (const [index, line] of text.split(/\r?\n/).entries()) {
    if (/^\s*(#|[\w.-]*\s*$)/.test(line)) continue;
    const [, name, double, single, bare] =
      /^\s*(?:export\s+)?([\w.-]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|'([^']*)'|(?!["'])(.*?))(?:\s+#.*|\s*)$/.exec(
        line,
      ) ?? [];
    if (!name)
      throw new GearError(
        'invalid_config',
        `${file}:${index + 1}: expected NAME=value on one line.`,
        'Correct it, or set the variable with `gear env`.',
      );
    variables[name] =
      double?.replace(/\\([n"\\])/g, (_, escaped: string) => (escaped === 'n' ? '\n' : escaped)) ??
      single ??
      bare ??
      '';
  }
  return variables;
}
