import { formatSize } from './sizes.ts';

/** Codes are part of the public interface: add to this list, never rename. */
export type ErrorCode =
  | 'agent_away'
  | 'agent_not_found'
  | 'agent_running'
  | 'ambiguous_id'
  | 'app_exists'
  | 'app_not_found'
  | 'artifact_too_large'
  | 'build_failed'
  | 'busy'
  | 'canary_aborted'
  | 'canary_running'
  | 'cancelled'
  | 'certificate_failed'
  | 'checksum_mismatch'
  | 'damaged_artifact'
  | 'deadline_passed'
  | 'deployment_changed'
  | 'deployment_not_found'
  | 'edge_failed'
  | 'forbidden'
  | 'gear_not_found'
  | 'gears_missing'
  | 'git_failed'
  | 'helper_failed'
  | 'hook_failed'
  | 'incompatible'
  | 'internal'
  | 'invalid_artifact'
  | 'invalid_config'
  | 'invalid_input'
  | 'isolation_failed'
  | 'listen_failed'
  | 'missing_content'
  | 'needs_director'
  | 'no_agents'
  | 'no_canary'
  | 'no_cartridge'
  | 'no_quorum'
  | 'no_rollback_target'
  | 'no_space'
  | 'not_deployed'
  | 'not_found'
  | 'not_leader'
  | 'not_ready'
  | 'not_side_by_side'
  | 'over_quota'
  | 'payload_too_large'
  | 'pin_mismatch'
  | 'platform_mismatch'
  | 'rate_limited'
  | 'ref_moved'
  | 'ref_not_found'
  | 'rollout_interrupted'
  | 'runtime_unavailable'
  | 'stale_conductor'
  | 'state_too_new'
  | 'state_unreadable'
  | 'store_failed'
  | 'tls_required'
  | 'too_many_groups'
  | 'transfer_failed'
  | 'unauthorized'
  | 'unreachable'
  | 'url_not_allowed'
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
  hint: string;

  constructor(code: ErrorCode, message: string, hint: string) {
    super(message);
    this.code = code;
    this.hint = hint;
  }

  toJSON(): ErrorBody {
    return { code: this.code, message: this.message, hint: this.hint };
  }
}

/** Disk space, of both kinds that can run out. */
export interface Space {
  bytes: number;
  files: number;
}

export class OutOfSpace extends GearError {
  /** The least that the work needs to have free, where that is known. */
  readonly needed: Space | undefined;

  constructor(needed: Space | undefined) {
    const files = needed && needed.files > 100 ? ` and ${needed.files} inodes` : '';
    const need = needed ? `: this needs at least ${formatSize(needed.bytes)}${files}` : '';
    super(
      'no_space',
      `The host has too little disk space left${need}.`,
      "Free some and try again. Other apps' old deployments and inboxes may hold some.",
    );
    this.needed = needed;
  }
}

export function agentAway(message: string): GearError {
  return new GearError('agent_away', message, 'See which agents are there: gear agents');
}

export function toGearError(error: unknown): GearError {
  if (error instanceof GearError) return error;
  if (isDiskFull(error)) {
    return new OutOfSpace(undefined);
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

export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof GearError && codes.includes(error.code);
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

export function isDiskFull(error: unknown): boolean {
  return hasErrno(error, 'ENOSPC', 'EDQUOT');
}

export function hasErrno(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}
