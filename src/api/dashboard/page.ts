import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname, join } from 'node:path';
import { dashboardDirectory } from '../../base/assets.ts';
import { messageOf } from '../../base/errors.ts';
import { log } from '../../base/log.ts';

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const GUARDS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Cache-Control': 'no-cache',
};

interface PageFile {
  type: string;
  etag: string;
  bytes: Buffer;
}

/** The dashboard's own files, which hold nothing of the daemon's and so need no token. */
export class Page {
  readonly #directory: string;
  /** Read together at the first request, so that an upgrade on disk cannot mix two releases. */
  #files: Map<string, PageFile> | undefined;

  constructor(directory = dashboardDirectory()) {
    this.#directory = directory;
  }

  /** False for a request that is the API's. */
  answer({ method, url = '', headers }: IncomingMessage, response: ServerResponse): boolean {
    if (method !== 'GET' && method !== 'HEAD') return false;
    const [path = ''] = url.split('?', 1);
    if (path === '/' || path === '/ui') {
      response.writeHead(302, { ...GUARDS, Location: '/ui/', 'Content-Length': 0 }).end();
      return true;
    }
    if (!path.startsWith('/ui/')) return false;
    const file = this.#find(path.slice('/ui/'.length) || 'index.html');
    if (!file)
      response
        .writeHead(404, { ...GUARDS, 'Content-Type': 'text/plain' })
        .end('The dashboard has no such file.\n');
    // A proxy that compresses makes the tag a weak one.
    else if (headers['if-none-match']?.includes(file.etag))
      response.writeHead(304, { ...GUARDS, ETag: file.etag }).end();
    else {
      const { etag, type, bytes } = file;
      response
        .writeHead(200, { ...GUARDS, ETag: etag, 'Content-Type': type, 'Content-Length': bytes.length })
        .end(bytes);
    }
    return true;
  }

  #find(name: string): PageFile | undefined {
    try {
      this.#files ??= readFiles(this.#directory);
    } catch (error) {
      log(`The dashboard's files cannot be read: ${messageOf(error)}`);
    }
    return this.#files?.get(name);
  }
}

function readFiles(directory: string): Map<string, PageFile> {
  const files = new Map<string, PageFile>();
  for (const name of readdirSync(directory)) {
    const type = TYPES[extname(name)];
    if (!type) continue;
    const bytes = readFileSync(join(directory, name));
    files.set(name, { type, bytes, etag: `"${createHash('sha256').update(bytes).digest('base64url')}"` });
  }
  return files;
}
