import type { Operations } from './operations.ts';
import type { ApiRoute } from './route.ts';

export function edgeRoutes(_operations: Operations): ApiRoute[] {
  return [];
}
