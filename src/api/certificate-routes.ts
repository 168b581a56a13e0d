import type { Operations } from './operations.ts';
import type { ApiRoute } from './route.ts';

export function certificateRoutes(_operations: Operations): ApiRoute[] {
  return [];
}
