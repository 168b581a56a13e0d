import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { type ErrorBody, toGearError } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { sinceBoot } from '../base/time.ts';
import { AuditFile } from './audit-file.ts';
import type { Build, Failure } from './history/build.ts';
import type { Builds } from './history/builds.ts';
import { auditEntry } from './schemas.ts';
import type { AuditEntry, DeploymentView } from './views.ts';

const FORMAT = 1;
/** The actions of job routes whose output is kept, as that of all work in `deploying` is. */
const BUILDING = new Set(['deploy', 'build', 'prepare', 'activate', 'rollback', 'canary', 'promote']);

export interface Deed {
  app: string;
  action: 'deploy' | 'activate' | 'rollback' | 'promote' | 'canary';
  /** As in `Access`, or `inbox`, or `webhook` and its id. */
  who: string;
  /** The client's address. */
  from?: string | null;
}

export interface DeployEnded extends Omit<Deed, 'from'> {
  at: string;
  seconds: number;
  /** One of these two is null. */
  deployment: DeploymentView | null;
  error: ErrorBody | null;
}

export type Facts = Partial<Omit<AuditEntry, 'id' | 'at' | 'outcome' | 'error'>>;
type Opening = Facts & Pick<AuditEntry, 'who' | 'action'>;

/** Gives a job whose progress also goes to a build log. */
export type Logged = (job: Job) => Job;

/** The entry of work that is under way. */
export interface OpenEntry {
  note(facts: Facts): void;
  /** Only the first call counts. Of an error only the code is kept, since its message may quote a hook or a value. */
  end(error?: Failure, facts?: Facts): void;
  /** Gives the work a build log, which ends with the entry. */
  keepOutput(app: string): Logged;
  /** Whether its action is one that makes or activates a deployment. */
  readonly builds: boolean;
}

/**
 * The trail of who did what. An entry is written whole when its work begins and at each change, and its last line
 * holds. So work that the daemon died in has an entry too.
 */
export class Audit extends EventEmitter<{ deploy: [DeployEnded]; destroyed: [app: string] }> {
  readonly #file: AuditFile;
  readonly #builds: Builds | undefined;
  /** Begins the id of each entry, which tells work that is running from work that an earlier daemon left. */
  readonly #run = randomBytes(6).toString('hex');
  #entries = 0;

  constructor(path: string, builds?: Builds) {
    super();
    this.#file = new AuditFile(path);
    this.#builds = builds;
  }

  begin(facts: Opening): OpenEntry {
    let entry = this.#newEntry(facts);
    let build: Build | undefined;
    const change = (changes: Partial<AuditEntry>): void => {
      if (entry.outcome !== 'running') return;
      entry = { ...entry, ...changes, details: { ...entry.details, ...changes.details } };
      this.#write(entry);
      build?.note(entry);
    };
    this.#write(entry);
    return {
      note: change,
      end: (error, last) => {
        if (entry.outcome !== 'running') return;
        change({ ...last, ...outcomeOf(error) });
        build?.end(error);
        if (entry.action === 'destroy' && entry.app && !error) this.emit('destroyed', entry.app);
      },
      keepOutput: (app) => {
        build ??= this.#builds?.begin(app, entry);
        return (job) => build?.follow(job) ?? job;
      },
      builds: BUILDING.has(entry.action),
    };
  }

  /** For what has ended already. */
  record(facts: Opening, error?: { code: string }): void {
    this.#write({ ...this.#newEntry(facts), ...outcomeOf(error) });
  }

  /**
   * Runs work that puts a deployment live, and notes how it ended. A push that deploys nothing gives undefined.
   * Work that has an `entry` already gets no second one. For its output to be kept, it passes its job through
   * `logged`; the job of a route has been already.
   */
  async deploying<T extends DeploymentView | undefined>(
    deed: Deed,
    work: (logged: Logged) => Promise<T>,
    entry = this.begin(deed),
  ): Promise<T> {
    const began = sinceBoot();
    const { app, action, who } = deed;
    const end = (deployment: DeploymentView | null, error: ErrorBody | null): void => {
      const seconds = (sinceBoot() - began) / 1000;
      entry.end(error ?? undefined, { action, ...(deployment && factsOf(deployment)) });
      this.emit('deploy', { app, action, who, at: new Date().toISOString(), seconds, deployment, error });
    };
    const result = await work(entry.keepOutput(app)).catch((error: unknown) => {
      end(null, toGearError(error).toJSON());
      throw error;
    });
    if (result) end(result, null);
    else entry.end(undefined, { action: 'push' });
    return result;
  }

  /**
   * The latest entries that are `wanted`, in the order in which they began. With `presentApps`, those of a destroyed
   * app are left out, so that the tokens of a later app of its name do not see them.
   */
  async read(
    most: number,
    wanted: (entry: AuditEntry) => boolean,
    presentApps: boolean,
  ): Promise<AuditEntry[]> {
    const found = new Map<string, AuditEntry>();
    for await (const lines of this.#file.lines()) {
      for (const entry of lines.flatMap(parse).filter(wanted)) {
        found.set(entry.id, entry);
        const destroyed = presentApps && entry.action === 'destroy' && entry.outcome === 'ok';
        if (destroyed) for (const { id, app } of found.values()) if (app === entry.app) found.delete(id);
        for (const id of found.keys()) {
          if (found.size <= most) break;
          found.delete(id);
        }
      }
    }
    return [...found.values()].map((entry) =>
      entry.outcome === 'running' && !entry.id.startsWith(this.#run)
        ? { ...entry, outcome: 'interrupted' }
        : entry,
    );
  }

  #newEntry({ who, from = null, app = null, action, ...more }: Opening): AuditEntry {
    const [id, at] = [`${this.#run}-${++this.#entries}`, new Date().toISOString()];
    const { deployment = null, ref = null, commit = null, details = {} } = more;
    return {
      id,
      at,
      who,
      from,
      app,
      action,
      outcome: 'running',
      error: null,
      deployment,
      ref,
      commit,
      details,
    };
  }

  #write(entry: AuditEntry): void {
    this.#file.append(JSON.stringify({ format: FORMAT, ...entry }, (_, value: unknown) => bounded(value)));
  }
}

export function factsOf({ id, ref, commit }: DeploymentView): Facts {
  return { deployment: id, ref, commit };
}

function outcomeOf(error: { code: string } | undefined): Pick<AuditEntry, 'outcome' | 'error'> {
  if (!error) return { outcome: 'ok', error: null };
  return { outcome: error.code === 'forbidden' ? 'refused' : 'failed', error: error.code };
}

/** So that no few calls can push the others out of the trail. */
function bounded(value: unknown): unknown {
  if (typeof value === 'string') return value.length > 200 ? `${value.slice(0, 200)}…` : value;
  if (!Array.isArray(value) || value.length <= 50) return value;
  return [...(value as unknown[]).slice(0, 50), `and ${value.length - 50} more`];
}

/** A line that a power cut or a full disk has torn is skipped. */
function parse(line: string): AuditEntry[] {
  try {
    return [auditEntry.parse(JSON.parse(line))];
  } catch {
    return [];
  }
}
