import { GearError } from '../base/errors.ts';
import { quoted } from '../base/text.ts';
import { deploymentDomainsOf, type Settings } from './settings.ts';
import type { Canary, Deployment } from './state.ts';

/** What is known of a deployment both by a gear and by an app that has several. */
export type Listed = Omit<Deployment, 'writable' | 'files' | 'release'>;

/** The deployments of a gear or of a scaled app, and their history. */
export interface Ledger<Entry extends Listed = Listed> {
  app: string;
  settings: Settings;
  sequence: number;
  active: string | null;
  deployments: Entry[];
  canary?: Canary;
}

export const DEPLOYMENT_STATUSES = ['active', 'canary', 'error', 'deprecated', 'ready'] as const;
export type DeploymentStatus = (typeof DEPLOYMENT_STATUSES)[number];

/** Finds a deployment by any unambiguous prefix of its id, or by its directory's name. */
export function findDeployment<Entry extends Listed>(state: Ledger<Entry>, prefix: string): Entry {
  const matches = state.deployments.filter(
    ({ id, dir }) => prefix !== '' && (id.startsWith(prefix.toLowerCase()) || dir === prefix),
  );
  const [found, another] = matches;
  if (!found) {
    throw new GearError(
      'deployment_not_found',
      `${state.app} has no deployment ${quoted(prefix)}.`,
      `List them with: gear deployments -a ${state.app}`,
    );
  }
  if (!another) return found;
  throw new GearError(
    'ambiguous_id',
    `${quoted(prefix)} begins ${matches.map(({ id }) => id.slice(0, 12)).join(' and ')}.`,
    'Type more of the id.',
  );
}

export function activeDeployment<Entry extends Listed>(state: Ledger<Entry>): Entry {
  if (state.active !== null) return findDeployment(state, state.active);
  throw new GearError(
    'not_deployed',
    `${state.app} has no active deployment.`,
    state.settings.deployment_type === 'git'
      ? 'Deploy one: git push gear main'
      : 'Deploy one: gear deploy FILE',
  );
}

export function statusOf(state: Ledger, deployment: Listed): DeploymentStatus {
  if (deployment.id === state.active) return 'active';
  if (deployment.id === liveCanary(state)?.deployment) return 'canary';
  if (deployment.error !== null) return 'error';
  return deployment.served === null ? 'ready' : 'deprecated';
}

export function liveCanary({ canary }: Pick<Ledger, 'canary'>): Canary | undefined {
  return canary?.state === 'promoted' || canary?.state === 'aborted' ? undefined : canary;
}

/** The deployments that must be kept whatever their age: the canary, and those that domains lead to. */
export function spokenFor(state: Ledger): string[] {
  return [liveCanary(state)?.deployment ?? [], ...deploymentDomainsOf(state.settings).values()].flat();
}

/** Why a new deployment waits to be activated, if it does. The first one never waits. */
export function heldBy({ active, settings }: Ledger): 'pinned' | 'manual' | null {
  if (active === null) return null;
  return settings.pinned ? 'pinned' : settings.update_strategy === 'manual' ? 'manual' : null;
}

export function latestServedFirst(a: Listed, b: Listed): number {
  return (b.served ?? 0) - (a.served ?? 0);
}
