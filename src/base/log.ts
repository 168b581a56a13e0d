import { GearError, messageOf } from './errors.ts';

export const LOG_FORMATS = ['text', 'json'] as const;
export type LogFormat = (typeof LOG_FORMATS)[number];

/** What a program may want of a line besides its text, which says the same to people. */
type Fields = { level?: 'error'; event?: string } & Record<string, unknown>;

let format: LogFormat = 'text';

export function setLogFormat(chosen: LogFormat): void {
  format = chosen;
}

/** A line of the daemon's own output. */
export function log(text: string, fields?: Fields): void {
  const time = new Date().toISOString();
  const line =
    format === 'json'
      ? JSON.stringify({ time, level: 'info', message: text, ...fields })
      : `${time} ${text.replace(/\p{Cc}+/gu, ' ')}`;
  process.stderr.write(`${line}\n`);
}

/** For work that no client waits on. Being cancelled is not a failure. */
export function logFailure(what: string): (error: unknown) => void {
  return (error) => {
    if (error instanceof Error && error.name === 'AbortError') return;
    const unexpected = error instanceof Error && !(error instanceof GearError) && !('code' in error);
    const code = error instanceof GearError ? error.code : undefined;
    log(`${what} failed: ${unexpected ? error.stack : messageOf(error)}`, { level: 'error', code });
  };
}
