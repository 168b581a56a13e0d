import type { Gear } from '../gear/gear.ts';
import type { DeploymentPaths } from '../gear/paths.ts';
import type { Strategy } from '../gear/settings.ts';
import type { Environment, Instance } from '../gear/state.ts';
import type { Command, Workplace } from '../supervise/command.ts';
import type { Plan, PlanInput, PlanPart } from './plan/plan.ts';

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
  /** Set if two of its instances can never run side by side: why not. */
  runsAlone?: string;
  /** Set if it takes only what nothing else does, once the app's hooks have had their chance to change that. */
  lastResort?: true;
  /** Set if its apps do not run as plain processes of the host. */
  runtime?: Runtime;
  /** Set if its apps could once be deployed only under other cartridges, which an app that is live under one keeps. */
  later?: true;
  detect(repo: string): boolean;
  /** Decides how the app is built and started. `source` is the file that shows what kind of app it is. */
  plan(app: PlanInput): PlanPart & { source: string };
  /** Mends how the app's own files were saved, where its runtime could not read them. Returns whether it had to. */
  normalize?(repo: string): boolean;
  /** Runs before the `pre_build` hook: checks the app and readies tools. */
  preBuild?(site: BuildSite): Promise<void>;
  build?(site: BuildSite): Promise<void>;
  /** Runs after the hooks of a build, and before the app is planned again. */
  postBuild?(site: ArrivalSite & { plan: Plan }): Promise<void>;
  /** The last step before a build or an artifact is sealed, after every hook. */
  complete?(site: SealingSite): Promise<void>;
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
  /** Runs before an instance's processes all get SIGTERM, for servers that need another way to end gracefully. */
  beginStop?: (instance: Instance, graceMs: number) => Promise<void>;
  /** What serves HTTP where neither a Procfile nor the plan says. */
  webCommand(repo: string, env: Environment): string[] | undefined;
}

/** What stands between an app's commands and the host. Hooks, cron jobs and check scripts do not go through it. */
export interface Runtime {
  /** The command for a line of a Procfile. */
  commandFor(line: string): string[];
  /** Whether something else may take connections at an instance's address before the app does. */
  forwards(paths: DeploymentPaths): boolean;
  /** Gets what a deployment needs in order to start. It is called before anything is stopped for it. */
  provide(gear: Gear, paths: DeploymentPaths): Promise<void>;
  /** What to start on the host for a command of the app. `own` is the part of its environment that the user set. */
  enclose(gear: Gear, paths: DeploymentPaths, command: Command, own: Environment): Promise<Command>;
  /** Asks an instance to end, and ends it after `graceMs`. Its processes on the host are signalled afterwards. */
  stop(gear: Gear, instance: Pick<Instance, 'id'>, graceMs: number): Promise<void>;
  /** Finds the data that an instance has written where only it can see it. */
  enclosedData(gear: Gear, instance: Pick<Instance, 'id'>): Promise<EnclosedData[]>;
  /** Copies that data out of an instance that has ended, before `cleanUp` deletes it. */
  rescue(gear: Gear, instance: Pick<Instance, 'id'>): Promise<void>;
  /** Removes what is left of an instance whose processes have ended, however that came about. */
  cleanUp(gear: Gear, instance: Pick<Instance, 'id'>): Promise<void>;
  /** Gives up what it holds for the gear outside its deployments, but for what is `kept`. */
  sweep(gear: Gear, kept: Kept, signal?: AbortSignal): Promise<void>;
}

/** The data in one of an instance's private file systems. */
export interface EnclosedData {
  name: string;
  /** Absolute paths in that file system, of files and directories. */
  paths: string[];
  /** The directory in which it has the app's shared paths. Undefined if it gets none. */
  workdir: string | undefined;
  /** The directory under which `Runtime.rescue` puts those paths. */
  rescuedTo: string;
  /** Tells the user that some of them will be left behind, and the cure. */
  notice: (paths: string[]) => string;
}

export interface Kept {
  deployments: DeploymentPaths[];
  instances: Pick<Instance, 'id'>[];
  /** Whether to keep what only makes the next build quicker. */
  cache: boolean;
  /** False once the gear is down or being removed. */
  inService: boolean;
}

export interface ArrivalSite {
  gear: Gear;
  paths: DeploymentPaths;
  /** Where a cartridge may keep tools between builds. */
  tools: string;
  place: Workplace;
}

export interface SealingSite extends ArrivalSite {
  /** Whether to use nothing of earlier builds. */
  clean: boolean;
}

export interface BuildSite extends ArrivalSite {
  plan: Plan;
  /**
   * Puts the dependencies in place: those installed earlier from the same `inputs`, or else by calling
   * `install`. A build calls this once. `install` may call it again for each of its parts, which are then cached apart.
   */
  dependencies(inputs: unknown, install: () => Promise<void>): Promise<void>;
}
