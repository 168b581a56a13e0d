import type { Readable, Writable } from 'node:stream';
import type { Transfer } from '../artifact/receive.ts';
import type { Address } from '../base/address.ts';
import type { Report } from '../base/progress.ts';
import type { RefUpdate } from '../build/repository.ts';
import type { Settings } from '../gear/settings.ts';
import type { Environment } from '../gear/state.ts';
import type { Frequency } from '../hooks/cron.ts';
import type { Job } from '../prepare/staging.ts';
import type { AppStatus, AppSummary, DeploymentView, Verification } from './views.ts';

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

interface DeployFlags {
  clean: boolean;
  hot: boolean;
}

export interface BuildRequest extends DeployFlags {
  kind: 'git';
  /** The deployment branch if left out. */
  ref?: string;
}

export interface ArtifactRequest extends DeployFlags {
  kind: 'artifact';
  /** `byOperator`: asked for over the local socket, so no address is out of bounds. */
  from: { url: string; byOperator: boolean } | (Transfer & { name: string });
  sha256: string | undefined;
}

export type Source = BuildRequest | ArtifactRequest;

export interface Streams {
  stdin: Readable;
  stdout: Writable;
  stderr: Writable;
}

export interface Archive {
  id: string;
  bytes: Readable;
  warning: string | undefined;
}

/** Where an id is optional, the active deployment is meant. */
export interface AppOperations {
  readonly name: string;
  readonly gear: { state: { settings: Settings; env: Environment }; paths: { git: string } };
  readonly activations: ActivationOperations;
  summary(): Pick<AppSummary, 'state' | 'deployment'>;
  status(): AppStatus;
  deployments(): DeploymentView[];
  /** Tries to have this much disk free, for a push that is about to arrive. */
  makeRoom(bytes: number, report: Report): Promise<void>;
  /** Deploys if the push asks for it, and only then moves the refs. */
  push(updates: RefUpdate[], job: Job): Promise<DeploymentView | undefined>;
  deploy(source: Source, job: Job): Promise<DeploymentView>;
  /** Makes a deployment, and activates nothing. */
  prepare(source: Source, job: Job): Promise<DeploymentView>;
  logs(lines: number, follow: boolean, signal: AbortSignal): AsyncIterable<Buffer>;
  run(argv: string[], streams: Streams, signal: AbortSignal): Promise<number>;
  runCron(frequency: Frequency, job: Job): Promise<string[]>;
  verify(id: string | undefined, signal: AbortSignal): Promise<Verification>;
  archive(
    id: string | undefined,
    signal: AbortSignal,
    send: (archive: Archive, signal: AbortSignal) => Promise<void>,
  ): Promise<void>;
}

export interface ActivationOperations {
  activate(id: string, job: Job): Promise<DeploymentView>;
  rollback(id: string | undefined, job: Job): Promise<DeploymentView>;
  /** Returns whether there was anything to end. */
  abort(): Promise<boolean>;
  changeEnv(set: Environment, unset: string[], job: Job): Promise<void>;
  control(action: 'start' | 'stop' | 'restart', job: Job): Promise<void>;
}
