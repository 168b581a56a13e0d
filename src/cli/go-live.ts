import { liveText } from '../api/outcome-text.ts';
import { type Activated, type DeploymentView, type RolloutView } from '../api/views.ts';
import { json } from './client.ts';
import { appFor, type CommonOptions } from './define.ts';
import { paint, print, short } from './output.ts';
import { type RolloutOptions, rolloutFields } from './rollout.ts';

export type Live = Activated & { url: string };

export async function goLive(
  options: RolloutOptions,
  action: 'activate' | 'rollback' | 'promote',
  id: string | undefined,
): Promise<void> {
  const body = { id, ...rolloutFields(options) };
  if (options.dryRun) return printPlan(options, { action, ...body });
  const { client, path } = appFor(options);
  const live = await client.job<Live>('POST', `${path}/${action}`, json({ ...body, pin: options.pin }));
  announceLive(options, live, options.pin ? '\nIt is pinned: new deployments wait, until `gear unpin`.' : '');
}

export function announceLive(options: CommonOptions, deployment: Live, more = ''): void {
  print(options.json, deployment, liveText(deployment, deployment.url) + more);
}

export function announceReady(options: CommonOptions, app: string, deployment: DeploymentView): void {
  const id = short(deployment.id);
  // In a scaled app, only the gear that built it has it yet.
  const verbs = deployment.gears === undefined ? ['activate'] : ['distribute', 'activate'];
  const commands = verbs.map((verb) => `gear ${verb} -a ${app} ${id}`).join(' && ');
  print(options.json, deployment, `${id} is ready. To make it live: ${commands}`);
}

export async function printPlan(options: CommonOptions, request: object): Promise<void> {
  const { client, path } = appFor(options);
  const plan = await client.call<RolloutView>('POST', `${path}/plan`, request);
  const width = String(plan.steps.length).length;
  const steps = plan.steps.map(({ text }, index) => `  ${String(index + 1).padStart(width)}. ${text}`);
  const warnings = plan.warnings.map((text) => paint('yellow', ` !  ${text}`));
  print(
    options.json,
    plan,
    [plan.summary, ...steps, ...warnings, 'This was a dry run: nothing has changed.'].join('\n'),
  );
}
