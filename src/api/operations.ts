import type { Readable, Writable } from 'node:stream';
import type { Address } from '../base/address.ts';
import type { RefUpdate } from '../build/repository.ts';
import type { Settings } from '../gear/settings.ts';
import type { Environment } from '../gear/state.ts';
import type { Job } from '../prepare/staging.ts';
import type { AppStatus, AppSummary, DeploymentView } from './views.ts';

/** What a daemon must provide for the API to serve it. */
export interface Operations {
  /** Where app traffic arrives. */
  readonly httpAddress: Address;
  apps(): AppOperations[];
  app(name: string): AppOperations;
  create(name: string, type: Settings['deployment_type']): Promise<AppOperations>;
  destroy(name: string): Promise<void>;
  configure(name: string, changes: Partial<Settings>): Promise<void>;
}

export interface BuildRequest {
  /** The deployment branch if left out. */
  ref?: string;
  force_clean_build: boolean;
}

export interface Streams {
  stdin: Readable;
  stdout: Writable;
  stderr: Writable;
}

export interface AppOperations {
  readonly name: string;
  readonly gitDirectory: string;
  readonly settings: Settings;
  readonly env: Environment;
  summary(): Pick<AppSummary, 'state' | 'deployment'>;
  status(): AppStatus;
  deployments(): DeploymentView[];
  /** Deploys if the push asks for it, and only then moves the refs. */
  push(updates: RefUpdate[], job: Job): Promise<DeploymentView | undefined>;
  deploy(request: BuildRequest, job: Job): Promise<DeploymentView>;
  build(request: BuildRequest, job: Job): Promise<DeploymentView>;
  activate(id: string, job: Job): Promise<DeploymentView>;
  rollback(id: string | undefined, job: Job): Promise<DeploymentView>;
  changeEnv(set: Environment, unset: string[], job: Job): Promise<void>;
  start(job: Job): Promise<void>;
  stop(job: Job): Promise<void>;
  restart(job: Job): Promise<void>;
  logs(lines: number, follow: boolean, signal: AbortSignal): AsyncIterable<Buffer>;
  run(argv: string[], streams: Streams, signal: AbortSignal): Promise<number>;
}
