import type { Audit } from '../audit.ts';
import type { Operations } from '../operations.ts';
import type { ApiRoute } from '../route.ts';
import type { Webhooks } from './webhooks.ts';

export function webhookRoutes(_operations: Operations, _webhooks: Webhooks, _audit: Audit): ApiRoute[] {
  return [];
}
