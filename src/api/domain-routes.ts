import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { certificateView } from '../front/certificates/view.ts';
import { findDeployment } from '../gear/ledger.ts';
import { domainSchema } from '../gear/option-values.ts';
import { deploymentDomainsOf, hostsOf, type Settings } from '../gear/settings.ts';
import { editDomains } from './domain-edits.ts';
import { domainUrl } from './links.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, route } from './route.ts';

const domainView = z.object({
  domain: z.string(),
  url: z.string(),
  certificate: certificateView.nullable(),
  deployment: z.string().nullable().describe('Set if it leads to this one deployment'),
});
const answer = z.array(domainView);

export type DomainView = z.output<typeof domainView>;

export function domainRoutes(operations: Operations): ApiRoute[] {
  const list = (app: string): DomainView[] => {
    const certificates = operations.front.certificates.list(app);
    const { settings } = operations.app(app);
    const targets = deploymentDomainsOf(settings);
    return hostsOf(app, settings).map((domain) => ({
      domain,
      deployment: targets.get(domain) ?? null,
      url: domainUrl(domain, operations.httpAddress),
      certificate: certificates.find((each) => each.domain === domain) ?? null,
    }));
  };
  const edit = async (
    app: string,
    change: (domains: Map<string, string | null>) => void,
  ): Promise<DomainView[]> => {
    await editDomains(operations, app, (settings) => edited(settings, change));
    return list(app);
  };
  const path = '/v1/apps/:app/domains';
  return [
    route({ method: 'GET', path, summary: "List an app's domains", scope: 'read', answer }, ({ app }) =>
      list(app),
    ),
    route(
      {
        method: 'POST',
        path,
        action: 'domains add',
        summary: 'Add domains to an app',
        scope: 'admin',
        body: z.strictObject({
          domains: z.array(z.string()).min(1).max(1000),
          deployment: z
            .string()
            .optional()
            .describe('The one deployment that they lead to, whichever is active'),
        }),
        answer,
      },
      ({ app, body }) =>
        edit(app, (domains) => {
          const id =
            body.deployment === undefined
              ? null
              : findDeployment(operations.app(app).ledger, body.deployment).id;
          for (const domain of body.domains) domains.set(domainNamed(domain), id);
        }),
    ),
    route(
      {
        method: 'DELETE',
        path: `${path}/:domain`,
        action: 'domains remove',
        summary: 'Take a domain from an app',
        scope: 'admin',
        answer,
      },
      ({ c, app }) =>
        edit(app, (domains) => {
          const domain = domainNamed(c.req.param('domain') ?? '');
          if (domains.delete(domain)) return;
          const hint = `${didYouMean(domain, [...domains.keys()])}List them with: gear domains -a ${app}`;
          throw new GearError('not_found', `${domain} was not added to ${app}.`, hint);
        }),
    ),
  ];
}

/** `change` is given each domain with the deployment that it leads to, or with null for the active one. */
function edited(
  settings: Settings,
  change: (domains: Map<string, string | null>) => void,
): Partial<Settings> {
  const domains = new Map<string, string | null>([
    ...settings.domains.map((domain) => [domain, null] as const),
    ...deploymentDomainsOf(settings),
  ]);
  change(domains);
  return {
    domains: [...domains].flatMap(([domain, id]) => (id === null ? domain : [])),
    deployment_domains: [...domains].flatMap(([domain, id]) => (id === null ? [] : `${domain}=${id}`)),
  };
}

export function domainNamed(typed: string): string {
  const domain = domainSchema.safeParse(typed).data;
  if (domain) return domain;
  throw new GearError(
    'invalid_input',
    `${quoted(typed)} is not a host name.`,
    'Write it like shop.example.com, with no scheme, port, path or wildcard.',
  );
}
