import { z } from 'zod';
import { type ApiContext, covers } from './access.ts';
import type { Audit } from './audit.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, route } from './route.ts';
import { auditEntry } from './schemas.ts';
import { type AuditEntry, MOST_AUDIT_ENTRIES } from './views.ts';

const common = {
  method: 'GET',
  scope: 'read',
  query: z.object({ lines: z.coerce.number().int().min(1).max(MOST_AUDIT_ENTRIES).default(50) }),
  answer: z.array(auditEntry),
} as const;

export function auditRoutes(operations: Operations, audit: Audit): ApiRoute[] {
  const read = (c: ApiContext, lines: number, only?: string): Promise<AuditEntry[]> => {
    const access = c.get('access');
    const wanted = ({ app }: AuditEntry): boolean =>
      covers(access, app ?? undefined) && (only === undefined || app === only);
    return audit.read(lines, wanted, !covers(access, undefined));
  };
  return [
    route(
      {
        ...common,
        path: '/v1/audit',
        summary: 'List the latest entries of the audit trail that the token covers, oldest first',
        anyApp: true,
      },
      ({ c, query }) => read(c, query.lines),
    ),
    route(
      {
        ...common,
        path: '/v1/apps/:app/audit',
        summary: 'List the latest entries about one app, even a destroyed one',
      },
      async ({ c, app, query }) => {
        const entries = await read(c, query.lines, app);
        // Tells a mistyped name from an app that nothing has been done to.
        if (entries.length === 0) operations.app(app);
        return entries;
      },
    ),
  ];
}
