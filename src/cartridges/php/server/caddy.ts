import { execFileSync } from 'node:child_process';
import { INDEX_FILES, type Launch, MOST_BODY_BYTES, type Setup, SOCKET } from './setup.ts';

const PATH = '{http.request.uri.path}';
const IS_HTTPS = { header: { 'X-Forwarded-Proto': ['https'] } };

export function caddy(program: string, setup: Setup): Launch {
  const { run, host, port } = setup;
  const buffers = takesChunkedBodies(program);
  const server = {
    listen: [`${host}:${port}`],
    automatic_https: { disable: true },
    routes: [
      ...requestFacts(setup),
      ...refusals(setup),
      ...(buffers ? [] : refuseChunkedBodies()),
      ...pages(setup, buffers ? { request_buffers: 64 << 20 } : {}),
    ],
  };
  const config = {
    admin: { disabled: true, config: { persist: false } },
    logging: { logs: { default: { level: 'ERROR' } } },
    apps: { http: { servers: { app: server } } },
  };
  return {
    files: { 'caddy.json': JSON.stringify(config) },
    argv: [program, 'run', '--config', 'caddy.json'],
    env: { XDG_CONFIG_HOME: run, XDG_DATA_HOME: run },
    stopSignal: 'TERM',
  };
}

function route(match: object | undefined, ...handle: object[]): object {
  return { ...(match && { match: [match] }), handle };
}

function requestFacts({ root }: Setup): object[] {
  const set = (values: object): object => ({ handler: 'vars', ...values });
  return [
    route(
      undefined,
      set({ root, client: '{http.request.remote.host}', port: '80' }),
      { handler: 'request_body', max_size: MOST_BODY_BYTES },
      { handler: 'encode', encodings: { gzip: {} } },
    ),
    route(IS_HTTPS, set({ port: '443' })),
    route(
      { vars_regexp: { '{http.request.port}': { pattern: '^[0-9]+$' } } },
      set({ port: '{http.request.port}' }),
    ),
    route({ header: { 'X-Real-Ip': ['*'] } }, set({ client: '{http.request.header.X-Real-Ip}' })),
  ];
}

function refusals({ refused }: Setup): object[] {
  const notFound = { handler: 'static_response', status_code: 404 };
  return [
    route({ path_regexp: { pattern: `(?i)${refused.always}` } }, notFound),
    route({ path_regexp: { pattern: `(?i)${refused.files}` }, file: { try_files: [PATH] } }, notFound),
  ];
}

function pages(setup: Setup, buffering: object): object[] {
  const indexes = INDEX_FILES.map((name) => `${PATH}/${name}`);
  const candidates = [PATH, ...indexes, ...(setup.site.hasFrontController ? ['/index.php'] : [])];
  const folder = { file: { try_files: indexes }, not: [{ path: ['*/'] }] };
  const redirect = (query: string): object => ({
    handler: 'static_response',
    status_code: 301,
    // A relative address can never be taken for another host's.
    headers: { Location: [`./{http.request.uri.path.file}/${query}`] },
  });
  // A rewrite would misread a file's name that has % or ? in it.
  const plainFile = { file: { try_files: [PATH] }, not: [{ path: ['*/'] }] };
  const script = { path: ['*.php'], file: { try_files: [PATH] } };
  return [
    route({ ...folder, vars: { '{http.request.uri.query}': [''] } }, redirect('')),
    route(folder, redirect('?{http.request.uri.query}')),
    route(
      { file: { try_files: candidates, split_path: ['.php'] }, not: [plainFile] },
      { handler: 'vars', path_info: '{http.matchers.file.remainder}' },
      { handler: 'rewrite', uri: '{http.matchers.file.relative}' },
    ),
    // The rewrite may have led to a refused file, as it does for a path with a slash at its end.
    ...refusals(setup),
    route({ ...script, ...IS_HTTPS }, { ...fastcgi(setup, 'https'), ...buffering }),
    route(script, { ...fastcgi(setup, 'http'), ...buffering }),
    route(undefined, { handler: 'file_server', hide: ['*.php'], canonical_uris: false }),
  ];
}

function fastcgi({ setsAppUrl }: Setup, scheme: string): object {
  const env = {
    REMOTE_ADDR: '{http.vars.client}',
    SERVER_PORT: '{http.vars.port}',
    PATH_INFO: '{http.vars.path_info}',
    REQUEST_SCHEME: scheme,
    ...(scheme === 'https' && { HTTPS: 'on' }),
    ...(setsAppUrl && { APP_URL: `${scheme}://{http.request.hostport}` }),
  };
  return {
    handler: 'reverse_proxy',
    upstreams: [{ dial: `unix/${SOCKET}` }],
    trusted_proxies: ['127.0.0.0/8'],
    // Caddy would add the router's address.
    headers: { request: { set: { 'X-Forwarded-For': ['{http.request.header.X-Forwarded-For}'] } } },
    transport: { protocol: 'fastcgi', split_path: ['.php'], env },
  };
}

/** Before 2.6.3, Caddy cannot tell php-fpm the length of a chunked body, and the worker would wait for ever. */
function takesChunkedBodies(program: string): boolean {
  return !/^v?2\.([0-5]\.|6\.[0-2]\b)/.test(execFileSync(program, ['version'], { encoding: 'utf8' }));
}

function refuseChunkedBodies(): object[] {
  const hasNoLength = { header: { 'Content-Length': null } };
  const lengthRequired = { handler: 'static_response', status_code: 411 };
  return [
    route({ ...hasNoLength, not: [{ method: ['GET', 'HEAD', 'OPTIONS'] }] }, lengthRequired),
    route(
      hasNoLength,
      { handler: 'request_body', max_size: 1 },
      {
        handler: 'subroute',
        routes: [route({ not: [{ vars: { '{http.request.body}': [''] } }] }, lengthRequired)],
      },
    ),
  ];
}
