import { Queue } from '../base/queue.ts';
import type { Settings } from '../gear/settings.ts';
import type { Operations } from './operations.ts';

/** By the app's id, while it has edits. */
const queues = new Map<string, Queue>();

/** Each edit of an app's domains starts from the outcome of the one before, by whichever route it came. */
export async function editDomains(
  operations: Operations,
  name: string,
  edit: (settings: Settings) => Partial<Settings>,
): Promise<void> {
  const { id } = operations.app(name);
  const queue = queues.get(id) ?? new Queue();
  queues.set(id, queue);
  try {
    await queue.run(() => operations.configure(name, edit(operations.app(name).settings)));
  } finally {
    if (!queue.busy) queues.delete(id);
  }
}
