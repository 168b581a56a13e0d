import { CACHE_FOR_EVER } from '../base/hashed-names.ts';
import type { Answer } from './answer-parser.ts';
import type { OpenFile } from './beneath.ts';
import { headerOf, pairs } from './headers.ts';
import { mediaTypeOf } from './media-types.ts';
import type { Request, Response } from './messages.ts';

const PIECE_BYTES = 64 << 10;

/** The bytes from `start` up to, and without, `end`. */
interface Part {
  status: number;
  start: number;
  end: number;
}

interface AssetSource {
  name: string;
  deployment: string;
  /** Whether the name has a hash of the contents. */
  immutable: boolean;
}

/** A file of a deployment that is not serving. It is held open, so pruning that deployment cuts no download. */
export class Asset {
  /** Whether the serving deployment is known to lack it. If not, the app is asked first. */
  readonly lacking: boolean;
  readonly #file: OpenFile;
  readonly #type: string;
  readonly #etag: string;
  readonly #caching: string;
  #closed = false;
  #wake: (() => void) | undefined;

  constructor(file: OpenFile, { name, deployment, immutable }: AssetSource, lacking: boolean) {
    this.lacking = lacking;
    this.#file = file;
    this.#type = mediaTypeOf(name);
    // A deployment's id is a hash of its files, so this is the same on every gear.
    this.#etag = `"${deployment.slice(0, 16)}-${file.stats.size.toString(36)}"`;
    // The app's own rules for caches are not known, and a later version may have another file of this name.
    this.#caching = immutable ? CACHE_FOR_EVER : 'no-cache';
  }

  /** Whether the app's answer says that it has no such file. A single-page app says so with its page. */
  replaces(answer: Answer): boolean {
    if (answer.status === 404) return true;
    const isPage = headerOf(answer, 'content-type')?.toLowerCase().startsWith('text/html') === true;
    const isOtherKind = !/^text\/html|^application\/octet-stream/.test(this.#type);
    return isPage && isOtherKind && (answer.status === 200 || answer.status === 206);
  }

  send(request: Request, response: Response, writeHead: (status: number, headers: string[]) => void): void {
    const { size } = this.#file.stats;
    const { status, start, end } = partFor(request, this.#etag, size);
    const caching = status < 400 ? this.#caching : 'no-cache';
    const headers = ['ETag', this.#etag, 'Cache-Control', caching, 'Accept-Ranges', 'bytes'];
    if (status < 300) headers.push('Content-Type', this.#type, 'X-Content-Type-Options', 'nosniff');
    if (status === 206) headers.push('Content-Range', `bytes ${start}-${end - 1}/${size}`);
    if (status === 416) headers.push('Content-Range', `bytes */${size}`);
    if (status !== 304) headers.push('Content-Length', String(end - start));
    writeHead(status, headers);
    if (request.method === 'HEAD' || start === end) response.end('', 'latin1');
    else this.#stream(response, start, end).catch(() => response.destroy());
  }

  close(): void {
    this.#closed = true;
    this.#wake?.();
    this.#file.handle.close().catch(() => {});
  }

  async #stream(response: Response, start: number, end: number): Promise<void> {
    const piece = Buffer.allocUnsafe(Math.min(PIECE_BYTES, end - start));
    for (let at = start; !this.#closed; ) {
      const { bytesRead } = await this.#file.handle.read(piece, 0, Math.min(piece.length, end - at), at);
      if (this.#closed) return;
      // It has shrunk, and a part must not pass for the whole.
      if (bytesRead === 0) return void response.destroy();
      at += bytesRead;
      const bytes = piece.toString('latin1', 0, bytesRead);
      if (at === end) return void response.end(bytes, 'latin1');
      if (response.write(bytes, 'latin1') || this.#closed) continue;
      await new Promise<void>((resolve) => response.once('drain', (this.#wake = resolve)));
    }
  }
}

/** Conditions and ranges, in the order of RFC 9110, section 13.2.2. Several ranges are answered with the whole. */
function partFor({ method, rawHeaders }: Request, etag: string, size: number): Part {
  // The plain lane looks up few headers by name.
  const fields = pairs(rawHeaders);
  const field = (name: string): string =>
    fields.flatMap(([spelt, value]) => (spelt.toLowerCase() === name ? value : [])).join(',');
  const lists = (name: string, ...tags: string[]): boolean =>
    field(name)
      .split(',')
      .some((tag) => ['*', ...tags].includes(tag.trim()));
  const empty = (status: number): Part => ({ status, start: 0, end: 0 });

  if (field('if-match') && !lists('if-match', etag)) return empty(412);
  if (lists('if-none-match', etag, `W/${etag}`)) return empty(304);
  const whole = { status: 200, start: 0, end: size };
  const [, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/i.exec(field('range')) ?? [];
  if (method !== 'GET' || size === 0 || first + last === '' || !['', etag].includes(field('if-range')))
    return whole;
  if (first && last && Number(last) < Number(first)) return whole;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  return start < size ? { status: 206, start, end } : empty(416);
}
