import type { Audit } from '../audit.ts';
import type { Operations } from '../operations.ts';
import type { ApiRoute } from '../route.ts';

export function brokerRoutes(_operations: Operations, _audit: Audit): ApiRoute[] {
  return [];
}
