import { createHash } from 'node:crypto';
import { EDGE_HEADER, UNDELIVERED_HEADER } from '../../router/headers.ts';
import { PROBE_HEADER } from '../../router/probe.ts';
import { edgeFailed, type Site } from '../driver.ts';
import { entriesOf } from './servers.ts';
import type { HaproxySettings } from './settings.ts';

// Each line of ours ends with a comment that names its owner: an edge, or a frontend that edges share. No other line
// is touched, and one app's lines are changed without knowing anything of the others.

const SECTION =
  /^\s*(global|defaults|frontend|backend|listen|userlist|peers|resolvers|mailers|cache|program|ring|http-errors|fcgi-app|log-forward|crt-store|traces|acme)(\s|$)/;
const HOST = 'req.hdr(host),field(1,:),rtrim(.),lower';
/** HAProxy takes 64 words on a line. */
const HOSTS_PER_LINE = 40;

/** The file with the edge's lines as `site` needs them. */
export function withSite(text: string, id: string, settings: HaproxySettings, site: Site): string {
  const frontend = frontendOf(settings);
  const servers = site.servers.flatMap(entriesOf).map((entry) => `server ${entry.name} ${entry.definition}`);
  const rules = rulesOf(id, site).map((rule) => owned(id, `\t${rule}`));
  const backend = section(id, `backend ${id}`, [
    `id ${fingerprint(id, site)}`,
    ...backendOf(site),
    ...servers,
  ]);
  const all = linesOf(text);
  const mine = all.filter((line) => isOwned(id, line)).map((line) => line.trim());
  const wanted = [...rules, ...backend].map((line) => line.trim());
  const whole = endOf(all, frontend) !== undefined;
  if (whole && mine.toSorted().join('\n') === wanted.toSorted().join('\n')) return text;

  const isHeading = (line: string): boolean => isOwned(id, line) && SECTION.test(line);
  const lines = all.filter((line) => !isOwned(id, line));
  if (!whole && settings.listen) lines.push(...ownFrontend(frontend, settings.listen));
  // It stays where it is, and so under the same defaults section.
  const place = all.filter((line) => !isOwned(id, line) || isHeading(line)).findIndex(isHeading);
  lines.splice(place < 0 ? lines.length : place, 0, ...backend);
  const end = endOf(lines, frontend);
  if (end === undefined)
    throw edgeFailed(
      `${settings.config} has no frontend ${frontend}.`,
      'Name one that it has, or give --listen to have one written.',
    );
  lines.splice(end, 0, ...rules);
  return textOf(lines);
}

/** The file without the edge's lines, and without a frontend of ours that only it used. */
export function withoutSite(text: string, id: string, settings: HaproxySettings): string {
  const frontend = frontendOf(settings);
  const all = linesOf(text);
  let lines = all.filter((line) => !isOwned(id, line));
  const inside = lines.slice(startOf(lines, frontend), endOf(lines, frontend));
  if (inside.every((line) => isOwned(frontend, line)))
    lines = lines.filter((line) => !isOwned(frontend, line));
  return lines.length === all.length ? text : textOf(lines);
}

export function hasSite(text: string, id: string): boolean {
  return linesOf(text).some((line) => isOwned(id, line));
}

export function frontendOf({ frontend, listen = '' }: HaproxySettings): string {
  return frontend ?? `gearshift:${listen.replace(/^(0\.0\.0\.0)?:/, '').replaceAll(/[[\]]/g, '')}`;
}

/** Stands for all that only a reload can change. It is the backend's numeric id, so a worker tells which it has. */
export function fingerprint(id: string, site: Site): number {
  const hash = createHash('sha256').update([...rulesOf(id, site), ...backendOf(site)].join('\n'));
  return (hash.digest().readUInt32BE() >>> 2) + 1_000_000;
}

function ownFrontend(name: string, listen: string): string[] {
  return section(name, `frontend ${name}`, [
    'mode http',
    `bind ${listen}`,
    'timeout client 75s',
    'timeout http-request 60s',
    // Or a reload would close idle connections, on which a client may just be sending a POST.
    'option idle-close-on-response',
  ]);
}

function rulesOf(id: string, { hosts }: Site): string[] {
  return Array.from({ length: Math.ceil(hosts.length / HOSTS_PER_LINE) }, (_, line) => {
    const some = hosts.slice(line * HOSTS_PER_LINE, (line + 1) * HOSTS_PER_LINE);
    return `use_backend ${id} if { ${HOST} -m str ${some.join(' ')} }`;
  });
}

function backendOf({ key, holdMs }: Site): string[] {
  return [
    'mode http',
    'balance roundrobin',
    'option allbackups',
    // Only a request that no gear can have seen is sent again.
    'retry-on conn-failure',
    'retries 10',
    'option redispatch 1',
    'timeout connect 2s',
    'timeout check 3s',
    `timeout server ${holdMs + 3_600_000}`,
    'timeout tunnel 24h',
    // So that requests to a host that has gone silent do not wait for those.
    'option srvtcpka',
    'srvtcpka-idle 10s',
    'srvtcpka-intvl 3s',
    'srvtcpka-cnt 3',
    'option httpchk',
    `http-check send meth GET uri / ver HTTP/1.1 hdr Host gear hdr ${PROBE_HEADER} ${key}`,
    'http-check expect status 200',
    'http-request del-header gear- -m beg',
    'http-request del-header Forwarded',
    // A gear's router drops the headers that this one names.
    'http-request set-header Connection upgrade if { req.hdr(connection) -i upgrade }',
    'http-request del-header Connection unless { req.hdr(connection) -i upgrade }',
    ...['X-Forwarded-For', 'X-Real-IP', 'X-Client-IP'].map(
      (name) => `http-request set-header ${name} %[src]`,
    ),
    'http-request set-header X-Forwarded-Host %[req.fhdr(host)]',
    'http-request set-header X-Forwarded-Port %[dst_port]',
    'http-request set-header X-Forwarded-Proto %[ssl_fc,iif(https,http)]',
    `http-request set-header ${EDGE_HEADER} ${key}`,
    `http-response del-header ${UNDELIVERED_HEADER}`,
  ];
}

function section(owner: string, heading: string, body: string[]): string[] {
  return [heading, ...body.map((line) => `\t${line}`)].map((line) => owned(owner, line));
}

function owned(owner: string, line: string): string {
  return `${line} # by ${owner}`;
}

function isOwned(owner: string, line: string): boolean {
  return owner.startsWith('gearshift') && line.trimEnd().endsWith(` # by ${owner}`);
}

function startOf(lines: string[], frontend: string): number {
  return lines.findIndex((line) => /^\s*(?:frontend|listen)\s+["']?([^\s#"']+)/.exec(line)?.[1] === frontend);
}

/** The line after a frontend's last, so that the operator's own rules come first. */
function endOf(lines: string[], frontend: string): number | undefined {
  const start = startOf(lines, frontend);
  if (start < 0) return undefined;
  const next = lines.findIndex((line, at) => at > start && SECTION.test(line));
  // Comments and a condition just before the next section belong to that.
  return lines.findLastIndex((line, at) => (next < 0 || at < next) && !/^\s*(#|\.if\s|$)/.test(line)) + 1;
}

function linesOf(text: string): string[] {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function textOf(lines: string[]): string {
  return `${lines.join('\n')}\n`;
}
