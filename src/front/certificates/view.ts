import { z } from 'zod';
import type { Coverage } from './choice.ts';
import { namesOf } from './pair.ts';
import type { Certificate } from './store.ts';

export const certificateView = z.lazy(() =>
  z.object({
    app: z.string(),
    domain: z.string().nullable().describe('null for a supplied certificate that is served for no domain'),
    state: z.enum(['valid', 'expired', 'ordering', 'failed', 'skipped', 'none', 'unused']),
    id: z.string().nullable(),
    source: z.enum(['upload', 'files', 'acme']).nullable(),
    names: z.array(z.string()),
    issuer: z.string().nullable(),
    fingerprint: z.string().nullable().describe('SHA-256'),
    expires_at: z.string().nullable(),
    next_order_at: z.string().nullable().describe('when the ACME authority will be asked next'),
    reason: z.string().nullable().describe('why the domain has no certificate, and none is ordered'),
    error: z
      .string()
      .nullable()
      .describe("why the last order, or the last change of the certificate's files, failed"),
  }),
);

export type CertificateView = z.output<typeof certificateView>;

/** What is being done about a domain, or why nothing is. */
export type Prospect =
  | { state: 'none' | 'skipped'; reason: string }
  | { state: 'ordering' | 'failed'; nextAt: number; error: string | undefined };

export function domainView(
  { app, domain, candidates: [served] }: Coverage,
  prospect: Prospect,
  fault: string | undefined,
): CertificateView {
  const order = 'nextAt' in prospect ? prospect : undefined;
  return {
    ...unusedView(app, served, fault ?? order?.error),
    domain,
    state: served ? (served.to > Date.now() ? 'valid' : 'expired') : prospect.state,
    next_order_at: order ? new Date(Math.max(order.nextAt, Date.now())).toISOString() : null,
    reason: !served && 'reason' in prospect ? prospect.reason : null,
  };
}

export function unusedView(
  app: string,
  certificate: Certificate | undefined,
  error: string | undefined,
): CertificateView {
  return {
    app,
    domain: null,
    state: 'unused',
    id: certificate?.id ?? null,
    source: certificate?.origin.source ?? null,
    names: certificate ? namesOf(certificate.leaf) : [],
    issuer: certificate?.leaf.issuer?.replaceAll('\n', ', ') ?? null,
    fingerprint: certificate?.leaf.fingerprint256 ?? null,
    expires_at: certificate ? new Date(certificate.to).toISOString() : null,
    next_order_at: null,
    reason: null,
    error: error ?? null,
  };
}
