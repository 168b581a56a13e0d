/** Codes are part of the public interface: add to this list, never rename. */
export type ErrorCode =
  | 'agent_running'
  | 'ambiguous_id'
  | 'app_exists'
  | 'app_not_found'
  | 'build_failed'
  | 'cancelled'
  | 'deployment_not_found'
  | 'forbidden'
  | 'git_failed'
  | 'helper_failed'
  | 'hook_failed'
  | 'internal'
  | 'invalid_config'
  | 'invalid_input'
  | 'listen_failed'
  | 'missing_content'
  | 'no_cartridge'
  | 'no_rollback_target'
  | 'no_space'
  | 'not_deployed'
  | 'not_found'
  | 'not_ready'
  | 'ref_moved'
  | 'ref_not_found'
  | 'state_too_new'
  | 'state_unreadable'
  | 'unauthorized'
  | 'unreachable'
  | 'usage'
  | 'wrong_deployment_type';

export interface ErrorBody {
  code: ErrorCode;
  message: string;
  hint: string;
}

/** A failure the user can act on: `message` is the cause and `hint` the next thing to do. */
export class GearError extends Error {
  readonly code: ErrorCode;
  readonly hint: string;

  constructor(code: ErrorCode, message: string, hint: string) {
    super(message);
    this.code = code;
    this.hint = hint;
  }

  toJSON(): ErrorBody {
    return { code: this.code, message: this.message, hint: this.hint };
  }
}

export function toGearError(error: unknown): GearError {
  if (error instanceof GearError) return error;
  if (hasErrno(error, 'ENOSPC', 'EDQUOT')) {
    return new GearError('no_space', 'The host has no disk space left.', 'Free some space and try again.');
  }
  if (hasErrno(error, 'EACCES', 'EROFS')) {
    return new GearError('forbidden', messageOf(error), 'Check the owner and mode of that path.');
  }
  if (error instanceof Error && error.name === 'AbortError') {
    if (error.cause instanceof GearError) return error.cause;
    return new GearError('cancelled', 'The work was cancelled.', 'Run the command again.');
  }
  return new GearError('internal', messageOf(error), "Look at the agent's output, and report this as a bug.");
}

export function formatError({ code, message, hint }: ErrorBody): string {
  return `error (${code}): ${message}\n${hint}\n`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function firstLineOf(error: unknown): string {
  return messageOf(error).split('\n', 1)[0] ?? '';
}

export function hasErrno(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}
