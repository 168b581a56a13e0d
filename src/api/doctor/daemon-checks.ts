import { counted } from '../../base/text.ts';
import { untilAborted } from '../../base/time.ts';
import type { CertificateView } from '../../front/certificates/view.ts';
import { LIMITS, obstacleTo } from '../../supervise/cgroups.ts';
import { agentsOf } from '../observe/agents-of.ts';
import type { Operations } from '../operations.ts';
import { type Finding, failed, ok, orElse, warning } from './finding.ts';

const ROUTER_PATIENCE_MS = 5000;
const RENEW_WITHIN_MS = 14 * 86_400_000;

/** What a daemon knows of its own router, apps and agents. */
export async function daemonChecks(operations: Operations): Promise<Finding[]> {
  return [
    await routerCheck(operations),
    ...(await appChecks(operations)),
    ...certificateChecks(operations),
    ...edgeChecks(operations),
    ...agentChecks(operations),
  ];
}

/** For an agent: whether what it starts now would be held to `memory_limit` and `process_limit`. */
export function limitChecks(operations: Operations): Finding[] {
  const blocked = LIMITS.flatMap((limit) => {
    const obstacle = obstacleTo(limit);
    return obstacle ? [{ limit, ...obstacle }] : [];
  });
  const problems = blocked
    .filter(({ why }, index) => blocked.findIndex((other) => other.why === why) === index)
    .map(({ why, fix }) => {
      const limits = blocked.filter((other) => other.why === why).map(({ limit }) => limit);
      const apps = operations.apps().filter(({ settings }) => limits.some((limit) => settings[limit] > 0));
      const names = apps.map(({ name }) => name).join(', ');
      const text = `${limits.join(' and ')} cannot apply: ${why}.`;
      return names
        ? failed('limits', `${text} A limit is set for ${names}.`, fix)
        : warning('limits', text, fix);
    });
  return orElse(problems, ok('limits', `${LIMITS.join(' and ')} can apply.`));
}

function routerCheck({ front }: Operations): Promise<Finding> {
  return untilAborted(front.balancer.counts(), AbortSignal.timeout(ROUTER_PATIENCE_MS)).then(
    () => ok('router', 'It answers.'),
    () =>
      failed(
        'router',
        'It does not answer.',
        "Look at run/router.log in the daemon's home, and whether its process is suspended.",
      ),
  );
}

async function appChecks(operations: Operations): Promise<Finding[]> {
  const apps = await Promise.all(
    operations.apps().map(async (app) => ({ name: app.name, ...(await app.summary()) })),
  );
  return orElse(
    apps.map(
      ({ name, state }) =>
        (state === 'degraded' || state === 'starting') &&
        warning('apps', `${name} is ${state}.`, `See why: gear status -a ${name}`),
    ),
    ok('apps', `${counted(apps.length, 'app')}, and none is failing.`),
  );
}

function certificateChecks({ front }: Operations): Finding[] {
  const domains = front.certificates.list().filter(({ state }) => state !== 'skipped' && state !== 'unused');
  const own = domains.filter(({ domain }) => !domain?.endsWith('.localhost'));
  if (own.length === 0) return [];
  const problemOf = ({
    app,
    domain,
    state,
    source,
    error,
    reason,
    expires_at,
  }: CertificateView): Finding | undefined => {
    const fix =
      source === 'upload' || source === 'files'
        ? `Renew it, and see: gear certs -a ${app}`
        : `Check that its DNS record leads here and that port 80 is open, then: gear certs renew ${domain} -a ${app}`;
    if (state === 'none')
      return warning(
        'certificates',
        `${domain} has none. ${reason}`,
        `Start the daemon with --https and --acme, or: gear certs add FILE -a ${app}`,
      );
    if (state === 'expired' || state === 'failed')
      return failed(
        'certificates',
        `${domain} has ${state === 'failed' ? 'none' : 'one that has expired'}. ${error ?? ''}`.trim(),
        fix,
      );
    if (error) return warning('certificates', `That of ${domain} is not being renewed. ${error}`, fix);
    const ending = source !== 'acme' && Date.parse(expires_at ?? '') - Date.now() < RENEW_WITHIN_MS;
    return ending ? warning('certificates', `That of ${domain} expires at ${expires_at}.`, fix) : undefined;
  };
  return orElse(
    own.map(problemOf),
    ok('certificates', `${counted(own.length, 'domain')}, and none has trouble.`),
  );
}

function edgeChecks(operations: Operations): Finding[] {
  const edges = operations
    .apps()
    .flatMap(({ name: app }) => operations.front.edges.list(app).map((edge) => ({ ...edge, app })));
  if (edges.length === 0) return [];
  return orElse(
    edges.map(
      ({ app, name, error }) =>
        error !== null && failed('edges', `${name} of ${app}: ${error.message}`, error.hint),
    ),
    ok('edges', `${counted(edges.length, 'edge')}, all in step.`),
  );
}

function agentChecks(operations: Operations): Finding[] {
  const agents = agentsOf(operations).filter(({ revoked, gears }) => !revoked || gears > 0);
  if (agents.length === 0) return [];
  return orElse(
    agents.map(
      ({ name, connected }) =>
        !connected &&
        warning(
          'agents',
          `${name} is away.`,
          `Run gear doctor there, or if it is gone for good: gear agents remove ${name}`,
        ),
    ),
    ok('agents', `${counted(agents.length, 'agent')}, all connected.`),
  );
}
