import { unescape } from 'node:querystring';
import { quoted } from '../../base/text.ts';
import type { HeaderRule, RedirectRule } from './settings.ts';

// Reads Netlify's _redirects and _headers files.

export interface Parsed<Rule> {
  rules: Rule[];
  skipped: Skipped[];
}

/** A line that has no effect. Its text is not kept, since it may hold a password. */
export interface Skipped {
  line: number;
  /** Completes the sentence "The line is skipped, since ...". */
  why: string;
  /** Set if the line was meant to keep pages private. */
  protects?: true;
}

type Fault = Omit<Skipped, 'line'>;

const REDIRECTS = [301, 302, 303, 307, 308];
const URL_START = /^https?:\/\/[^/?#]*/i;
const LITERAL_ORIGIN = /^https?:\/\/[\w.-]+(:\d+)?$/i;
const OWN_HEADERS =
  /^(accept-ranges|connection|content-length|content-range|date|etag|keep-alive|location|trailer|transfer-encoding|upgrade)$/;

export function parseRedirects(text: string): Parsed<RedirectRule> {
  const parsed: Parsed<RedirectRule> = { rules: [], skipped: [] };
  for (const [line, content] of linesOf(text)) {
    const outcome = redirectOf(content.replace(/\s#.*/, '').trim().split(/\s+/));
    if ('why' in outcome) parsed.skipped.push({ line, ...outcome });
    else parsed.rules.push(outcome);
  }
  return parsed;
}

export function parseHeaders(text: string): Parsed<HeaderRule> {
  const parsed: Parsed<HeaderRule> = { rules: [], skipped: [] };
  let rule: HeaderRule | undefined;
  for (const [line, content] of linesOf(text)) {
    const isPath = content.startsWith('/') && !/\s/.test(content);
    const fault = /\bbasic-auth\s*:/i.test(content)
      ? { why: 'Basic-Auth is not supported', protects: true as const }
      : isPath
        ? undefined
        : addHeader(rule, content);
    if (fault) parsed.skipped.push({ line, ...fault });
    if (isPath) parsed.rules.push((rule = { pattern: compile(content).pattern, headers: [] }));
    else if (content.startsWith('/') || URL_START.test(content)) rule = undefined;
  }
  return { ...parsed, rules: parsed.rules.filter(({ headers }) => headers.length > 0) };
}

/** A rule is `FROM [KEY=VALUE...] TO [STATUS[!]] [CONDITION=VALUE...]`. */
function redirectOf([from = '', ...rest]: string[]): RedirectRule | Fault {
  const toIndex = rest.findIndex((word) => word.startsWith('/') || URL_START.test(word));
  const [to, after] = [rest[toIndex], rest.slice(toIndex + 1)];
  if (after.some((word) => /^role=/i.test(word))) return { why: 'roles are not supported', protects: true };
  const condition = after
    .map((word) => /^(country|language|cookie|sign(?:ed)?)=/i.exec(word)?.[1])
    .find(Boolean);
  if (condition) return { why: `the condition ${condition} is not supported` };

  const origin = URL_START.exec(from)?.[0];
  const path = from.slice(origin?.length) || '/';
  const query = rest.slice(0, Math.max(0, toIndex)).map((word) => /^([^=]+)=(.*)$/.exec(word));
  const [, digits, force] = /^(\d{3})(!?)$/.exec(after.join(' ') || '301') ?? [];
  const status = Number(digits);
  if (!to || !digits || !path.startsWith('/') || query.includes(null))
    return { why: 'it is not of the form "/from /to 301"' };
  if (/[?#]/.test(path)) return { why: 'its path has a query; write that as in "/from id=:id /to/:id"' };
  if (/\*(?!$)/.test(path)) return { why: 'a * may only end the path' };
  if (status !== 200 && !REDIRECTS.includes(status) && !(status >= 400 && status < 600))
    return { why: `the status ${status} is not supported` };

  const target = URL_START.exec(to)?.[0];
  if (target && !REDIRECTS.includes(status)) return { why: 'a proxy to another host is not supported' };
  if ([origin, target].some((each) => each && !LITERAL_ORIGIN.test(each)))
    return { why: 'a host must be written out, with no placeholder' };
  if (to.startsWith('//')) return { why: 'another host needs https:// before it' };
  if (to.startsWith('/.netlify/')) return { why: "Netlify's functions do not run here" };
  if (REDIRECTS.includes(status) && query.length === 0 && bare(from) === bare(to))
    return { why: 'it leads to itself: a path matches with and without a slash at its end' };
  return {
    ...(origin && { origin: origin.toLowerCase() }),
    ...compile(path),
    query: query.map((pair) => [unescape(pair?.[1] ?? ''), unescape(pair?.[2] ?? '')]),
    to: to.replace(/[^!-~]+|\\/g, encodeURIComponent),
    status,
    force: force === '!',
  };
}

function addHeader(rule: HeaderRule | undefined, content: string): Fault | undefined {
  if (URL_START.test(content)) return { why: 'headers are set by path, and not by host' };
  const [, name, value] = /^([\w!#$%&'*+.^`|~-]+)\s*:\s*(.+)$/.exec(content) ?? [];
  if (!name || !value) return { why: 'it is neither a path nor of the form "Name: value"' };
  if (!rule) return { why: 'no path comes before it' };
  if (OWN_HEADERS.test(name.toLowerCase())) return { why: `the server sets ${quoted(name)} itself` };
  if (/[^\t -~]/.test(value)) return { why: 'its value is not plain ASCII' };
  rule.headers.push([name, value]);
  return undefined;
}

/** A path matches with and without a slash at its end, and `/news/*` also matches `/news`. */
function compile(path: string): Pick<RedirectRule, 'pattern' | 'names'> {
  const names: string[] = [];
  const segments = path.split('/').filter(Boolean);
  const parts = segments.map((segment, index) => {
    if (/^:\w+$/.test(segment)) {
      names.push(segment.slice(1));
      return '/([^/]+)';
    }
    const [first = '', ...others] = segment.split(/\*+/).map((text) => escaped(unescape(text)));
    const end = others.pop();
    // Only the last star crosses slashes, so that no path takes long to match.
    if (end === undefined || segments.slice(index + 1).some((later) => later.includes('*')))
      return `/${[first, ...others, end ?? []].flat().join('[^/]*')}`;
    names.push('splat');
    return segment === '*' ? '(?:/(.*))?' : `/${[first, ...others].join('[^/]*')}(.*)${end}`;
  });
  return { pattern: `^${parts.join('')}/?$`, names };
}

function linesOf(text: string): [number, string][] {
  return text
    .split(/\r\n?|\n/)
    .map((line, index): [number, string] => [index + 1, line.trim()])
    .filter(([, line]) => line !== '' && !line.startsWith('#'));
}

function bare(path: string): string {
  return path.replace(/\/$/, '');
}

function escaped(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
