import type { Readable } from 'node:stream';
import { messageOf } from '../../base/errors.ts';

const SILENCE_MS = 30_000;

/** A server could not be reached, or did not give the file. The message holds no password. */
export class Unavailable extends Error {
  readonly status: number | undefined;

  constructor(message: string, status?: number) {
    super(message);
    this.status = status;
  }
}

/** Gets a URL through the agent's proxy, if it has one, and gives the body piece by piece. */
export async function* download(
  url: URL,
  signal: AbortSignal,
  answerMs = SILENCE_MS,
): AsyncGenerator<Buffer> {
  const { default: axios } = await import('axios');
  const name = `${url.origin}${url.pathname}`;
  const silence = new AbortController();
  let timer = setTimeout(() => silence.abort(), answerMs);
  let body: Readable | undefined;
  try {
    const { status, data } = await axios.get<Readable>(url.href, {
      responseType: 'stream',
      // Some servers label an archive as compressed content. Its checksum is that of the file as it is.
      decompress: false,
      headers: { 'User-Agent': 'gearshift', 'Accept-Encoding': 'identity' },
      validateStatus: null,
      signal: AbortSignal.any([signal, silence.signal]),
    });
    body = data;
    if (status !== 200) throw new Unavailable(`${name} answered ${status}`, status);
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), SILENCE_MS);
    for await (const piece of body) {
      timer.refresh();
      yield piece as Buffer;
    }
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof Unavailable) throw error;
    const why = silence.signal.aborted
      ? 'it does not answer'
      : messageOf(error) || 'the connection was refused';
    throw new Unavailable(`${name} could not be fetched (${why})`);
  } finally {
    clearTimeout(timer);
    body?.destroy();
  }
}

export async function downloadText(url: URL, signal: AbortSignal, answerMs?: number): Promise<string> {
  const pieces: Buffer[] = [];
  for await (const piece of download(url, signal, answerMs)) pieces.push(piece);
  return Buffer.concat(pieces).toString();
}

/** The URL of a path below `base`, which may lack its last slash. */
export function below(base: string, path: string): URL {
  return new URL(path, base.replace(/\/*$/, '/'));
}
