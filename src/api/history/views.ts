// What a daemon remembers of an app's past. Fields may be added; none may change or go.

/** GET /v1/apps/:app/traffic?minutes=N */
export interface TrafficView {
  /** The length of each point. */
  seconds: number;
  /** Oldest first, with no gaps: a time with no requests has zeros and nulls. `at` is when a point begins. */
  points: { at: string; requests: number; errors: number; p50_ms: number | null; p95_ms: number | null }[];
}

/** GET /v1/apps/:app/commits: those of the kept deployments. */
export interface CommitView {
  commit: string;
  subject: string;
  author: string;
  at: string;
}

/** GET /v1/apps/:app/builds, newest first: each push, deploy, build, activation, rollback, canary and promotion. */
export interface BuildView {
  id: string;
  at: string;
  action: string;
  who: string;
  outcome: 'running' | 'ok' | 'failed' | 'interrupted';
  seconds: number | null;
  ref: string | null;
  deployment: string | null;
  /** The first line of its error. */
  error: string | null;
}

/** GET /v1/apps/:app/builds/:id: the same with its output, so far if it is running. It needs the deploy scope. */
export interface BuildLog extends BuildView {
  lines: string[];
}

/** GET /v1/session: what the caller's token may do. */
export interface SessionView {
  who: string;
  scope: 'read' | 'deploy' | 'admin';
  app: string | null;
  expires_at: string | null;
  daemon: { kind: 'agent' | 'director'; name: string };
}

/** POST /v1/session/codes */
export interface SignInCode {
  code: string;
  /** The link that signs in with it. */
  url: string;
  scope: 'read' | 'deploy';
  expires_at: string;
}
