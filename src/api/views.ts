import type { ErrorBody } from '../base/errors.ts';
import type { ProgressEvent } from '../base/progress.ts';
import type { Difference } from '../content/compare.ts';
import type { DeploymentStatus, Instance } from '../gear/state.ts';

// The JSON of the API, which the CLI prints under --json. Fields may be added; none may change or go.

export interface AppLinks {
  name: string;
  git_url: string;
  url: string;
}

export type AppState = 'empty' | 'stopped' | 'starting' | 'degraded' | 'running';

export interface AppSummary extends AppLinks {
  state: AppState;
  deployment: string | null;
}

export interface AppStatus {
  name: string;
  state: AppState;
  /** The latest step of a deploy or an activation that is under way. */
  activity: string | null;
  notice: { at: string; text: string } | null;
  inbox: string;
  gears: GearView[];
}

export interface GearView {
  id: string;
  agent: string;
  home: string;
  deployment: string | null;
  in_rotation: boolean;
  healthy: boolean;
  /** The processes of the instances that serve. */
  pids: number[];
  instances: {
    process: string;
    deployment: string;
    role: Instance['role'];
    ready: boolean;
    address: string;
    pids: number[];
  }[];
}

export interface DeploymentView {
  id: string;
  dir: string;
  status: DeploymentStatus;
  ref: string | null;
  commit: string | null;
  created_at: string;
  activations: string[];
  cartridge: string;
  processes: string[];
  error: string | null;
}

export function liveText({ id, processes }: DeploymentView, url: string): string {
  return `${id.slice(0, 8)} is ${processes.includes('web') ? `live at ${url}` : 'running'}`;
}

export interface Verification {
  id: string;
  ok: boolean;
  differences: Difference[];
}

/** On an archive, percent-encoded. */
export const WARNING_HEADER = 'Gear-Warning';

export const SCOPES = ['read', 'deploy', 'admin'] as const;
export type Scope = (typeof SCOPES)[number];

export interface TokenView {
  id: string;
  scope: Scope;
  app: string | null;
  created_at: string;
}

export const EVENT_STREAM = 'application/x-ndjson';

/** A line of a streamed answer. The last is a result or an error. */
export type StreamEvent<Result> =
  | ProgressEvent
  | { type: 'stdout' | 'stderr'; base64: string }
  | { type: 'result'; result: Result }
  | { type: 'error'; error: ErrorBody };
