import type { DeploymentPaths } from '../gear/paths.ts';
import type { Strategy } from '../gear/settings.ts';
import type { Environment } from '../gear/state.ts';
import type { Workplace } from '../supervise/command.ts';

/** How one kind of app is detected, built and started. */
export interface Cartridge {
  name: string;
  /** Its name in OpenShift v2's variables and per-cartridge hooks. */
  openShiftName?: string;
  defaultStrategy: Strategy;
  /** Whether a hot deploy leaves the running process alone, or replaces it, since it would never see new code. */
  hotDeploy: 'keep' | 'replace';
  /** Set if its web command puts a server in the background and returns: the port that such servers take. */
  daemonPort?: number;
  detect(repo: string): boolean;
  /** Mends how the app's own files were saved, where its runtime could not read them. Returns whether it had to. */
  normalize?(repo: string): boolean;
  /** Runs before the `pre_build` hook: checks the app and readies tools. */
  preBuild?(site: BuildSite): Promise<void>;
  build?(site: BuildSite): Promise<void>;
  /** Gives a gear that was sent a deployment whatever a build would have left outside it. */
  receive?(site: ArrivalSite): void | Promise<void>;
  /** Makes the dependencies of a build or an artifact findable, from both `repo/` and `dependencies/`. */
  linkDependencies?(deployment: DeploymentPaths): void;
  /** The latest stage at which a script of the app, other than its server, may write to its dependencies. */
  writesToDependencies?(repo: string): 'building' | 'running' | undefined;
  /** Adds to the environment of everything that runs in a deployment. */
  environment?(env: Environment, deployment: DeploymentPaths, tools: string): Environment;
  /** Whether the app declares a server that none of these worker commands already runs. */
  hasServerBeside?(repo: string, workers: string[]): boolean;
  /** What serves HTTP where no Procfile says. */
  webCommand(repo: string, env: Environment): string[] | undefined;
}

export interface ArrivalSite {
  paths: DeploymentPaths;
  /** Where a cartridge may keep tools between builds. */
  tools: string;
  place: Workplace;
}

export interface BuildSite extends ArrivalSite {
  /**
   * Puts the dependencies in place: those installed earlier from the same `inputs`, or else by calling
   * `install`.
   */
  dependencies(inputs: unknown, install: () => Promise<void>): Promise<void>;
}
