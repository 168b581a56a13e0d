import { shortened } from '../../base/cut.ts';
import type { Choice, Plan } from './plan.ts';

const LONGEST_VALUE = 160;
const SECRET_NAME = '[\\w-]{0,64}(?:secret|token|passw|key|auth|credential)[\\w-]{0,64}';
const VALUE = `(?:"[^"]*"|'[^']*'|[^\\s;&|]+)`;
const NAMED_SECRET = new RegExp(`(\\b${SECRET_NAME}=|--${SECRET_NAME} +(?!-))${VALUE}`, 'gi');
const URL_PASSWORD = /(:\/\/[^/\s:@]*:)[^/\s]+(?=@)/g;

/** The lines that a push and `gear plan` print, each with the file that decided it. */
export function describePlan(plan: Plan): string[] {
  const { cartridge, framework, runtime, install, build, start, shared_paths: shared } = plan;
  const { source } = framework ?? cartridge;
  const rows: [string, Choice | undefined][] = [
    ['Folder', plan.directory],
    [
      'App',
      framework
        ? { value: `${framework.value}, ${cartridge.value} cartridge`, source }
        : { value: `${cartridge.value} cartridge`, source },
    ],
    ['Runtime', runtime],
    ['Install', install],
    ['Uses', plan.members],
    ['Build', build],
    ['Release', plan.release],
    ['Start', start],
    ['Workers', plan.workers],
    ['Changes', plan.overrides],
    ['Keeps', shared?.length ? { value: shared.join(', '), source } : undefined],
  ];
  return rows.flatMap(([label, choice]) =>
    choice ? `${`${label}:`.padEnd(9)}${oneLine(choice.value)} (${oneLine(choice.source)})` : [],
  );
}

/** Masks what looks like a secret in a command: a variable or a flag that is named as one, and a URL's password. */
export function withoutSecrets(command: string): string {
  return command.replace(NAMED_SECRET, '$1***').replace(URL_PASSWORD, '$1***');
}

function oneLine(text: string): string {
  return shortened(
    text
      .replace(/\s+/g, ' ')
      .replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?')
      .trim(),
    LONGEST_VALUE,
  );
}
