import { createHash } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { GearError, isDiskFull, OutOfSpace } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { formatSize } from '../base/sizes.ts';
import { untilAborted } from '../base/time.ts';
import { HEAD_BYTES, requireFormat } from './format.ts';
import { checkLimit, type Limits } from './limits.ts';

export interface Transfer {
  body: Readable;
  size: number | undefined;
}

export interface Intake {
  limits: Limits;
  sha256: string | undefined;
  /** How long the sender may be silent. */
  patienceMs: number;
  /** Runs a write, and if the disk is full, makes room and runs it again. */
  withRoom<T>(write: () => Promise<T>): Promise<T>;
}

const REPORT_EVERY_MS = 100;
// A write costs a round trip to another thread, whatever its size.
const WRITE_AT_BYTES = 1 << 20;

/** Saves an upload or a download to `path`. A zip is read from its end, and a checksum is known only there. */
export async function receive(
  { body, size }: Transfer,
  path: string,
  intake: Intake,
  { report, signal }: Job,
): Promise<void> {
  const checkSize = (bytes: number): void =>
    checkLimit(intake.limits, 'maxArtifactSize', bytes, () => 'The artifact');
  checkSize(size ?? 0);
  const file = await intake.withRoom(() => open(path, 'wx', 0o600));
  const hash = intake.sha256 === undefined ? undefined : createHash('sha256');
  let head = Buffer.alloc(0);
  let done = 0;
  let reported = performance.now();
  const held: Buffer[] = [];
  let written = 0;
  const write = async (): Promise<void> => {
    const bytes = Buffer.concat(held.splice(0));
    // Room is wanted for the rest of the archive, and for at least as much again once it is unpacked.
    const needed = 2 * (size ?? done) - written;
    await intake.withRoom(() => writeAt(file, bytes, written, needed));
    written = done;
  };
  try {
    for await (const chunk of patiently(body, intake.patienceMs, signal)) {
      checkSize(done + chunk.length);
      if (head.length < HEAD_BYTES) {
        head = Buffer.concat([head, chunk]);
        if (head.length >= HEAD_BYTES) requireFormat(head);
      }
      hash?.update(chunk);
      held.push(chunk);
      done += chunk.length;
      if (done - written >= WRITE_AT_BYTES) await write();
      if (performance.now() - reported < REPORT_EVERY_MS) continue;
      reported = performance.now();
      report({ type: 'transfer', done, total: size ?? null });
    }
    await write();
  } finally {
    await file.close();
  }
  report({ type: 'transfer', done, total: done });
  const received = hash?.digest('hex');
  if (received !== intake.sha256) {
    throw new GearError(
      'checksum_mismatch',
      `The artifact's SHA-256 is ${received}, and ${intake.sha256} was expected.`,
      'Check that the checksum is of this very file.',
    );
  }
  report({ type: 'step', text: `Received ${formatSize(done)}` });
}

/** Leaves the stream open on a refusal, which an uploader must still be able to read. */
async function* patiently(body: Readable, patienceMs: number, signal: AbortSignal): AsyncGenerator<Buffer> {
  const chunks = body.iterator({ destroyOnReturn: false }) as AsyncGenerator<Buffer, undefined>;
  const broken = (why: string): GearError =>
    new GearError('transfer_failed', `The artifact's transfer ${why}.`, 'Try again.');
  const silence = new AbortController();
  const either = AbortSignal.any([signal, silence.signal]);
  let waiting = false;
  const timer = setTimeout(
    () => waiting && silence.abort(broken(`stood still for ${patienceMs / 1000} s`)),
    patienceMs,
  );
  try {
    for (;;) {
      waiting = true;
      timer.refresh();
      const next = await untilAborted(chunks.next(), either).catch((error: unknown) => {
        throw error instanceof GearError ? error : broken('broke off');
      });
      waiting = false;
      if (next.done) return;
      yield next.value;
    }
  } finally {
    clearTimeout(timer);
    chunks.return(undefined).catch(() => {});
  }
}

async function writeAt(file: FileHandle, bytes: Buffer, position: number, needed: number): Promise<void> {
  try {
    for (let written = 0; written < bytes.length; ) {
      written += (await file.write(bytes, written, bytes.length - written, position + written)).bytesWritten;
    }
  } catch (error) {
    throw isDiskFull(error) ? new OutOfSpace({ bytes: needed, files: 0 }) : error;
  }
}
