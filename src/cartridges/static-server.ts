import { realpath } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { join, resolve } from 'node:path';
import send from 'send';
import { isInside } from '../base/files.ts';

// The web process of a static site. It runs in the deployment's repo/, with the document root as its argument.
const repo = process.cwd();
const shared = resolve(process.env.GEAR_DATA_DIR ?? '.', 'shared');
const root = resolve(process.argv[2] ?? '.');

createServer((request, response) => void serve(request, response)).listen(
  Number(process.env.PORT),
  process.env.HOST,
);

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (request.method !== 'GET' && request.method !== 'HEAD')
    return refuse(response.setHeader('Allow', 'GET, HEAD'), 405);
  const path = (await publicPath(request.url?.split('?', 1)[0] ?? '/')) ?? (await notFoundPage(response));
  if (!path) return refuse(response, 404);
  const found = response.statusCode === 200;
  // Validators are ETags alone: after a rollback, a file is older than the one that the browser has.
  send(request, path, {
    root,
    dotfiles: 'allow',
    lastModified: false,
    etag: found,
    acceptRanges: found,
  }).pipe(response);
}

/** The URL path of the file to send. Hidden files and links to anything but the repository and its shared paths are not public. */
async function publicPath(urlPath: string): Promise<string | undefined> {
  for (const candidate of urlPath.endsWith('/') ? [`${urlPath}index.html`] : [urlPath, `${urlPath}.html`]) {
    try {
      const path = decodeURIComponent(candidate);
      if (/\/\.(?!well-known\/)/.test(path)) return undefined;
      const real = await realpath(join(root, path));
      if (isInside(repo, real) || isInside(shared, real)) return candidate;
    } catch {
      // No such file, or a path that is not valid.
    }
  }
  return undefined;
}

function notFoundPage(response: ServerResponse): Promise<string | undefined> {
  response.statusCode = 404;
  return publicPath('/404.html');
}

function refuse(response: ServerResponse, status: number): void {
  response
    .writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' })
    .end(`${STATUS_CODES[status]}\n`);
}
