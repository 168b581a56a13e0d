import { hasCode } from '../../base/errors.ts';
import type { Operations } from '../operations.ts';
import type { AgentView } from '../views.ts';

/** None on a daemon that is no director. */
export function agentsOf(operations: Operations): AgentView[] {
  try {
    return operations.agents().list();
  } catch (error) {
    if (hasCode(error, 'needs_director')) return [];
    throw error;
  }
}
