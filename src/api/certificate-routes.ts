import { z } from 'zod';
import type { Certificates } from '../front/certificates/certificates.ts';
import { certificateView } from '../front/certificates/view.ts';
import { note } from './audited.ts';
import { domainNamed, domainRoutes } from './domain-routes.ts';
import { maintenanceRoutes } from './maintenance-routes.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, jobRoute, route } from './route.ts';

const answer = z.array(certificateView);
const pem = z.string().max(1 << 20);
const hostPath = z.string().regex(/^\/\P{Cc}*$/u, 'it must be an absolute path');

/** The routes for how apps meet the public: their domains, certificates and maintenance pages. */
export function certificateRoutes(operations: Operations): ApiRoute[] {
  const certificates = (): Certificates => operations.front.certificates;
  const known = (app: string): string => operations.app(app).name;
  return [
    ...domainRoutes(operations),
    ...maintenanceRoutes(operations),
    route(
      {
        method: 'GET',
        path: '/v1/certificates',
        summary: "List every app's certificates",
        scope: 'read',
        answer,
      },
      () => certificates().list(),
    ),
    route(
      {
        method: 'POST',
        // With no app in its path, it is for administrators of the whole daemon: it reads any key on the host.
        path: '/v1/certificates',
        action: 'certs add',
        summary: "Serve a certificate from files on the daemon's host, and reload it when they change",
        scope: 'admin',
        body: z.strictObject({ app: z.string(), certificate_path: hostPath, key_path: hostPath.optional() }),
        answer,
        status: 201,
      },
      async ({ c, body: { app, certificate_path, key_path = certificate_path } }) => {
        note(c, { app: known(app) });
        await certificates().add(app, { certificate_path, key_path });
        return certificates().list(app);
      },
    ),
    route(
      {
        method: 'GET',
        path: '/v1/apps/:app/certificates',
        summary: "List the certificates of an app's domains",
        scope: 'read',
        answer,
      },
      ({ app }) => certificates().list(known(app)),
    ),
    route(
      {
        method: 'POST',
        path: '/v1/apps/:app/certificates',
        action: 'certs add',
        summary: 'Upload a certificate with its chain, and its key',
        scope: 'admin',
        body: z.strictObject({ certificate: pem, key: pem.default('') }),
        answer,
        status: 201,
      },
      async ({ app, body }) => {
        await certificates().add(known(app), body);
        return certificates().list(app);
      },
    ),
    jobRoute(
      {
        method: 'POST',
        path: '/v1/apps/:app/certificates/renew',
        action: 'certs renew',
        summary: 'Order certificates from the ACME authority now',
        scope: 'admin',
        body: z.strictObject({ domain: z.string().optional() }),
        answer,
      },
      async ({ app, body: { domain } }, { report }) => {
        await certificates().renew(
          known(app),
          domain === undefined ? undefined : domainNamed(domain),
          (name) => report({ type: 'step', text: `Ordering a certificate for ${name}` }),
        );
        return certificates().list(app);
      },
    ),
    route(
      {
        method: 'DELETE',
        path: '/v1/apps/:app/certificates/:id',
        action: 'certs remove',
        summary: 'Remove a certificate and its key',
        scope: 'admin',
        answer,
      },
      async ({ c, app }) => {
        await certificates().remove(known(app), c.req.param('id') ?? '');
        return certificates().list(app);
      },
    ),
  ];
}
