import { Socket } from 'node:net';
import { hasErrno } from '../base/errors.ts';

type Done = (error?: Error | null) => void;

/**
 * An app may refuse an upload and close the connection while it is still being sent. Node would destroy the socket
 * at the failed write, with the answer unread. Here such writes are dropped, and reading decides the outcome.
 */
export class UploadSocket extends Socket {
  override _write(chunk: unknown, encoding: BufferEncoding, done: Done): void {
    super._write(chunk, encoding, forgiving(done));
  }

  override _writev(chunks: { chunk: unknown; encoding: BufferEncoding }[], done: Done): void {
    super._writev?.(chunks, forgiving(done));
  }
}

function forgiving(done: Done): Done {
  return (error) => (hasErrno(error, 'EPIPE', 'ECONNRESET') ? setImmediate(done) : done(error));
}
