import { existsSync } from '../../base/guarded-fs.ts';
import type { Environment } from '../../gear/state.ts';
import { peek } from '../advice/read.ts';

/** pip's settings that uv has too: uv's variable, and what parts the items of a list. */
const IN_UV: Record<string, [string, string?]> = {
  'index-url': ['UV_INDEX_URL'],
  'extra-index-url': ['UV_EXTRA_INDEX_URL', ' '],
  'find-links': ['UV_FIND_LINKS', ','],
  'trusted-host': ['UV_INSECURE_HOST', ' '],
  cert: ['SSL_CERT_FILE'],
  'client-cert': ['SSL_CLIENT_CERT'],
  timeout: ['UV_HTTP_TIMEOUT'],
  'default-timeout': ['UV_HTTP_TIMEOUT'],
};
const NO_EFFECT_ON_RESULT =
  /^(disable-pip-version-check|no-cache-dir|cache-dir|no-input|no-color|progress-bar|quiet|verbose|retries|root-user-action|break-system-packages|require-virtualenv|no-warn-script-location)$/;

/** pip's settings, from its files and then its variables, by the names of its options. */
export function pipSettings(env: Environment): Map<string, string> {
  const settings = new Map<string, string>();
  const home = env.HOME ?? '/nonexistent';
  const files = [
    '/etc/xdg/pip/pip.conf',
    '/etc/pip.conf',
    `${home}/.pip/pip.conf`,
    `${home}/.config/pip/pip.conf`,
  ];
  for (const file of files.filter(existsSync)) {
    const sections = peek('/', file).split(/^(?=\[)/m);
    const text = sections.filter((section) => /^\[(global|install)\]/.test(section)).join('\n');
    for (const [, name = '', value = ''] of text.matchAll(/^([\w-]+) *[=:](.*(?:\r?\n[ \t]+\S.*)*)/gm))
      settings.set(optionName(name), value.trim());
  }
  for (const [name, value] of Object.entries(env))
    if (name.startsWith('PIP_') && value !== '') settings.set(optionName(name.slice(4)), value);
  return settings;
}

/** The variables that say the same to uv. `whole` is false if a setting has no such variable, so that only pip obeys it. */
export function forUv(settings: Map<string, string>): { env: Environment; whole: boolean } {
  const env: Environment = {};
  let whole = true;
  for (const [name, value] of settings) {
    const [variable, separator] = Object.hasOwn(IN_UV, name) ? (IN_UV[name] ?? []) : [];
    if (variable) env[variable] = separator ? value.trim().split(/\s+/).join(separator) : value;
    else if (!NO_EFFECT_ON_RESULT.test(name)) whole = false;
  }
  return { env, whole };
}

function optionName(name: string): string {
  return name.toLowerCase().replaceAll('_', '-');
}
