import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { basename, dirname, join, resolve } from 'node:path';
import send from 'send';
import { messageOf } from '../base/errors.ts';
import { readIfExists } from '../base/files.ts';
import { CACHE_FOR_EVER } from '../base/hashed-names.ts';
import { SiteFiles } from './static/files.ts';
import { Representations } from './static/representations.ts';
import { type Asked, Resolver } from './static/resolve.ts';
import { SiteRules } from './static/rules.ts';
import { SETTINGS_FILE, type SiteSettings } from './static/settings.ts';

// The web process of a static site. It runs in the deployment's repo/. Its arguments are the document root and the
// flags that `serveDirectory` gives.
const [directory = '.', ...flags] = process.argv.slice(2);
const root = resolve(directory);
const shared = resolve(process.env.GEAR_DATA_DIR ?? '.', 'shared');
const settings = readSettings();
const immutable = new Set(settings.immutable);
const rules = new SiteRules(settings);
const files = new SiteFiles(process.cwd(), directory, shared, flags.includes('--guard'));
const resolver = new Resolver(files, rules, settings);
const representations = new Representations(process.cwd(), process.env.GEAR_DEPLOYMENT_ID ?? '');

createServer((request, response) => {
  serve(request, response).catch((error: unknown) => {
    // A file of a shared path may be removed while it is being read.
    console.error(`Could not answer a request: ${messageOf(error)}`);
    for (const name of response.getHeaderNames()) response.removeHeader(name);
    answer(response, 500);
  });
}).listen(Number(process.env.PORT), process.env.HOST);

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (request.method !== 'GET' && request.method !== 'HEAD')
    return answer(response.setHeader('Allow', 'GET, HEAD'), 405);
  const asked = askedIn(request);
  const { status, location, file } = await (asked ? resolver.reply(asked) : resolver.error(404));
  for (const [name, values] of rules.headersFor(asked?.path ?? '/')) {
    // These describe the file that was asked for. A 404 must not be cached for as long as that file.
    if (status !== 200 && /^(content-(type|encoding|disposition)|cache-control|expires)$/.test(name))
      continue;
    response.setHeader(name, name === 'set-cookie' ? values : values.join(', '));
  }
  if (location !== undefined) response.setHeader('Location', location);
  if (file === undefined) return answer(response, status);
  response.statusCode = status;
  const name = decodeURIComponent(file).slice(1);
  // A rewrite may send a hashed file for an address that has no hash.
  await sendFile(request, response, name, immutable.has(name) && asked?.path.endsWith(`/${name}`) === true);
}

async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  name: string,
  isImmutable: boolean,
): Promise<void> {
  const isFound = response.statusCode === 200;
  // A range counts the bytes of the file itself, and _headers may say that the file is compressed already.
  const asItIs = request.headers.range !== undefined || response.hasHeader('Content-Encoding');
  const accepted = asItIs ? undefined : request.headers['accept-encoding'];
  const { path, etag, encoding, varies } = await representations.choose(join(root, name), accepted);
  if (encoding) response.setHeader('Content-Encoding', encoding);
  if (varies)
    response.setHeader('Vary', [response.getHeader('Vary') ?? [], 'Accept-Encoding'].flat().join(', '));
  if (isFound) response.setHeader('ETag', etag);
  if (!response.hasHeader('Cache-Control'))
    response.setHeader(
      'Cache-Control',
      isFound && isImmutable ? CACHE_FOR_EVER : 'public, max-age=0, must-revalidate',
    );
  // Validators are ETags alone: after a rollback, a file is older than the one that the browser has.
  send(request, `/${encodeURIComponent(basename(path))}`, {
    root: dirname(path),
    dotfiles: 'allow',
    lastModified: false,
    etag: false,
    acceptRanges: isFound,
  }).pipe(response);
}

/** Undefined if the path is not valid percent-encoding. */
function askedIn({ url = '/', headers }: IncomingMessage): Asked | undefined {
  const [, target = '', query = ''] = /^([^?]*)(.*)$/s.exec(url) ?? [];
  try {
    return {
      origin: `${String(headers['x-forwarded-proto'] ?? 'http')}://${headers.host}`.toLowerCase(),
      // In a redirect, a path that starts with two slashes would name another host.
      path: `/${decodeURIComponent(target)}`.replace(/\/+/g, '/'),
      query,
      accept: headers.accept,
    };
  } catch {
    return undefined;
  }
}

function readSettings(): SiteSettings {
  const text = readIfExists(SETTINGS_FILE)?.toString();
  if (text) return JSON.parse(text) as SiteSettings;
  const fallback = flags.includes('--spa') ? 'index.html' : undefined;
  return { format: 1, base: '', fallback, immutable: [], redirects: [], headers: [] };
}

function answer(response: ServerResponse, status: number): void {
  response
    .writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' })
    .end(`${STATUS_CODES[status] ?? status}\n`);
}
