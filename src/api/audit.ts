import { EventEmitter } from 'node:events';
import { type ErrorBody, toGearError } from '../base/errors.ts';
import { sinceBoot } from '../base/time.ts';
import type { DeploymentView } from './views.ts';

export interface Deed {
  app: string;
  action: 'deploy' | 'activate' | 'rollback';
  /** As in `Access`, or `inbox`, or `webhook` and its id. */
  who: string;
}

export interface DeployEnded extends Deed {
  at: string;
  seconds: number;
  /** One of these two is null. */
  deployment: DeploymentView | null;
  error: ErrorBody | null;
}

/** The trail of who did what. */
export class Audit extends EventEmitter<{ deploy: [DeployEnded] }> {
  readonly path: string;

  constructor(path: string) {
    super();
    this.path = path;
  }

  /** Runs work that puts a deployment live, and notes how it ended. A push that deploys nothing gives undefined. */
  async deploying<T extends DeploymentView | undefined>(deed: Deed, work: () => Promise<T>): Promise<T> {
    const began = sinceBoot();
    const end = (deployment: DeploymentView | null, error: ErrorBody | null): void => {
      const seconds = (sinceBoot() - began) / 1000;
      this.emit('deploy', { ...deed, at: new Date().toISOString(), seconds, deployment, error });
    };
    const result = await work().catch((error: unknown) => {
      end(null, toGearError(error).toJSON());
      throw error;
    });
    if (result) end(result, null);
    return result;
  }
}
