import { GearError, messageOf } from './errors.ts';

/** A line of the daemon's own output. */
export function log(text: string): void {
  process.stderr.write(`${new Date().toISOString()} ${text.replace(/\p{Cc}+/gu, ' ')}\n`);
}

/** For work that no client waits on. Being cancelled is not a failure. */
export function logFailure(what: string): (error: unknown) => void {
  return (error) => {
    if (error instanceof Error && error.name === 'AbortError') return;
    const unexpected = error instanceof Error && !(error instanceof GearError) && !('code' in error);
    log(`${what} failed: ${unexpected ? error.stack : messageOf(error)}`);
  };
}
