import type { HomePaths } from '../../base/home.ts';
import { untilAborted } from '../../base/time.ts';
import { freeSpace } from '../../content/disk.ts';
import { DEPLOYMENT_STATUSES } from '../../gear/ledger.ts';
import type { Operations } from '../operations.ts';
import type { AppStatus, GearView } from '../views.ts';
import { agentsOf } from './agents-of.ts';
import type { DeployCounts } from './deploy-counts.ts';
import { metric, type Sample } from './exposition.ts';

const STATES = ['empty', 'stopped', 'starting', 'degraded', 'running'] as const;
// Well within the 10 s that Prometheus waits by default.
const ROUTER_PATIENCE_MS = 3000;

export async function metricsText(
  operations: Operations,
  deploys: DeployCounts,
  home: HomePaths,
): Promise<string> {
  const [apps, traffic] = await Promise.all([appMetrics(operations), trafficMetrics(operations)]);
  const { user, system } = process.cpuUsage();
  const agents = agentsOf(operations);
  return [
    ...apps,
    ...traffic,
    ...deployMetrics(deploys),
    metric(
      'gearshift_certificate_expiry_timestamp_seconds',
      'gauge',
      "When a domain's certificate expires.",
      operations.front.certificates
        .expiries()
        .map(({ app, domain, expires }) => [{ app, domain }, expires.getTime() / 1000]),
    ),
    metric(
      'gearshift_agent_connected',
      'gauge',
      'Whether an agent has a link to this director.',
      agents.map(({ name, connected }) => [{ agent: name }, connected]),
    ),
    metric('gearshift_disk_free_bytes', 'gauge', "Free space on the home's file system.", [
      [{}, freeSpace(home.root).bytes],
    ]),
    metric('process_resident_memory_bytes', 'gauge', "The daemon's resident memory.", [
      [{}, process.memoryUsage.rss()],
    ]),
    metric('process_cpu_seconds_total', 'counter', "The daemon's processor time.", [
      [{}, (user + system) / 1e6],
    ]),
    metric('process_start_time_seconds', 'gauge', 'When the daemon started.', [
      [{}, performance.timeOrigin / 1000],
    ]),
  ].join('');
}

async function appMetrics(operations: Operations): Promise<string[]> {
  // One that is being destroyed must not cost the others their metrics.
  const settled = await Promise.allSettled(operations.apps().map((app) => app.status()));
  const apps = settled.flatMap((each): AppStatus[] => (each.status === 'fulfilled' ? [each.value] : []));
  const gears = (which: (gear: GearView) => boolean): Sample[] =>
    apps.map(({ name, gears }) => [{ app: name }, gears.filter(which).length]);
  const active = operations.apps().flatMap((app) =>
    app
      .deployments()
      .filter(({ status }) => status === 'active')
      .map(({ id, ref, commit }): Sample => [{ app: app.name, id, ref: ref ?? '', commit: commit ?? '' }, 1]),
  );
  return [
    metric(
      'gearshift_app_state',
      'gauge',
      "1 for an app's state, and 0 for the others.",
      apps.flatMap((app) => STATES.map((state): Sample => [{ app: app.name, state }, app.state === state])),
    ),
    metric(
      'gearshift_gears',
      'gauge',
      "An app's gears.",
      gears(() => true),
    ),
    metric(
      'gearshift_gears_serving',
      'gauge',
      'Those that are healthy and in rotation.',
      gears(({ healthy, in_rotation }) => healthy && in_rotation),
    ),
    metric(
      'gearshift_deployments',
      'gauge',
      "An app's kept deployments.",
      operations.apps().flatMap((app) => {
        const kept = app.deployments();
        return DEPLOYMENT_STATUSES.map(
          (status): Sample => [{ app: app.name, status }, kept.filter((d) => d.status === status).length],
        );
      }),
    ),
    metric(
      'gearshift_canary_weight',
      'gauge',
      "The percentage of visitors that an app's canary gets, while it has one.",
      apps.flatMap(({ name, canary }): Sample[] =>
        canary?.verdict
          ? [[{ app: name, id: canary.deployment, verdict: canary.verdict }, canary.weight]]
          : [],
      ),
    ),
    metric('gearshift_deployment_info', 'gauge', "An app's active deployment.", active),
  ];
}

async function trafficMetrics({ front }: Operations): Promise<string[]> {
  const counts = await untilAborted(front.balancer.counts(), AbortSignal.timeout(ROUTER_PATIENCE_MS)).catch(
    () => undefined,
  );
  const routes = (counts ?? []).map((count) => {
    const [app = '', gear = ''] = count.route.split('/');
    return {
      ...count,
      labels: { app, ...(gear && { gear }) },
      total: Object.values(count.statuses).reduce((a, b) => a + b, 0),
    };
  });
  return [
    metric('gearshift_router_up', 'gauge', 'Whether the router answers its daemon.', [
      [{}, counts !== undefined],
    ]),
    metric(
      'gearshift_requests_total',
      'counter',
      'Requests that the router has answered.',
      routes.flatMap(({ labels, statuses }) =>
        Object.entries(statuses).map(([status, count]): Sample => [{ ...labels, status }, count]),
      ),
    ),
    metric(
      'gearshift_request_duration_seconds',
      'histogram',
      'How long they took.',
      routes.flatMap(({ labels, buckets, seconds, total }): Sample[] => [
        ...buckets.map(([bound, count]): Sample => [{ ...labels, le: String(bound) }, count, '_bucket']),
        [{ ...labels, le: '+Inf' }, total, '_bucket'],
        [labels, seconds, '_sum'],
        [labels, total, '_count'],
      ]),
    ),
    metric(
      'gearshift_requests_in_flight',
      'gauge',
      'Requests and streams that are open.',
      routes.map(({ labels, in_flight }) => [labels, in_flight]),
    ),
  ];
}

function deployMetrics({ all }: DeployCounts): string[] {
  return [
    metric(
      'gearshift_deploys_total',
      'counter',
      'Deploys, activations and rollbacks that have ended.',
      all.map(({ labels, count }) => [labels, count]),
    ),
    metric(
      'gearshift_deploy_duration_seconds',
      'summary',
      'How long they took.',
      all.flatMap(({ labels, count, seconds }): Sample[] => [
        [labels, seconds, '_sum'],
        [labels, count, '_count'],
      ]),
    ),
    metric(
      'gearshift_last_deploy_timestamp_seconds',
      'gauge',
      'When the latest ended.',
      all.map(({ labels, latest }) => [labels, latest.getTime() / 1000]),
    ),
  ];
}
