import { counted } from '../../base/text.ts';
import { untilAborted } from '../../base/time.ts';
import { agentsOf } from '../observe/agents-of.ts';
import type { Operations } from '../operations.ts';
import { type Finding, failed, ok, orElse, warning } from './finding.ts';

const ROUTER_PATIENCE_MS = 5000;

/** What a daemon knows of its own router, apps and agents. */
export async function daemonChecks(operations: Operations): Promise<Finding[]> {
  return [await routerCheck(operations), ...(await appChecks(operations)), ...agentChecks(operations)];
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
