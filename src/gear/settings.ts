import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { formatMargin, formatSteps, parseMargin, parseSteps } from './canary-options.ts';
import {
  branch,
  count,
  deploymentDomains,
  domains,
  duration,
  flag,
  globs,
  isDomainTemplate,
  isEncoding,
  methodSchema,
  numeric,
  oneOf,
  percentageSchema,
  repositoryFolder,
  respelt,
  shareSchema,
  size,
  word,
} from './option-values.ts';

/** Each option reads the stored value and what a user types alike. Its description is the hint on a bad value. */
export const settingsSchema = z.object({
  auto_deploy: flag.default(true).describe('true, yes, 1, false, no or 0'),
  deployment_branch: branch
    .default('')
    .describe('a branch name, or "" for the first of main and master pushed'),
  keep_deployments: count(1000).default(5).describe("a whole number from 1 to the host's maximum"),
  deployment_type: oneOf('git', 'binary').default('git').describe('git or binary'),
  deploy_strategy: oneOf('', 'blue-green', 'recreate').default('').describe('blue-green, recreate or ""'),
  rollout_method: methodSchema.default('in-place').describe('in-place or scale-replace'),
  rollout_step: shareSchema.default('20%').describe('a number of gears, or a percentage from 1% to 100%'),
  on_failure: oneOf('revert', 'halt').default('revert').describe('revert or halt'),
  domains: domains.default([]).describe('host names separated by commas, with no scheme, port or wildcard'),
  https_redirect: flag.default(true).describe('true, yes, 1, false, no or 0'),
  maintenance: flag.default(false).describe('true, yes, 1, false, no or 0'),
  maintenance_message: z.string().trim().max(2000).default('').describe('text of up to 2000 characters'),
  maintenance_page: z
    .string()
    .refine((html) => Buffer.byteLength(html) <= 128 << 10)
    .default('')
    .describe('HTML of up to 128 KiB'),
  maintenance_retry_after: count(604_800).default(300).describe('whole seconds, from 1 to 604800'),
  disk_quota: size.default(0).describe('a size such as 500M or 2G, or 0 for none'),
  memory_limit: size.default(0).describe('a size such as 500M or 2G, or 0 for none'),
  process_limit: numeric(/^\d+$/, 0, 4_000_000)
    .pipe(z.int())
    .default(0)
    .describe('a whole number, or 0 for none'),
  cron: flag.default(true).describe('true, yes, 1, false, no or 0'),
  previews: oneOf('off', 'branches', 'pull-requests', 'all')
    .default('off')
    .describe('off, branches, pull-requests or all'),
  max_previews: count(100).default(10).describe('a whole number from 1 to 100'),
  fork_previews: flag.default(false).describe('true, yes, 1, false, no or 0'),
  max_version_groups: count(100).default(10).describe('a whole number from 1 to 100'),
  version_groups: oneOf('off', 'major', 'minor').default('off').describe('off, major or minor'),
  prereleases: flag.default(false).describe('true, yes, 1, false, no or 0'),
  group_domain: word
    .refine((text) => text === '' || (text.includes('{group}') && isDomainTemplate(text)))
    .default('')
    .describe('a host name with {group} in it, such as {group}.preview.example.com, or ""'),
  zip_encoding: word
    .refine(isEncoding)
    .default('cp437')
    .describe('an encoding such as cp437, ibm866, gbk or shift_jis'),
  min_available: count(20).default(1).describe('a whole number from 1 to 20'),
  update_strategy: oneOf('latest', 'manual').default('latest').describe('latest or manual'),
  pinned: flag.default(false).describe('true, yes, 1, false, no or 0'),
  deployment_domains: deploymentDomains
    .default([])
    .describe('pairs of a host name and a whole id, as `gear domains add NAME --deployment ID` writes them'),
  canary_steps: respelt(parseSteps, formatSteps)
    .default('10%:5m 50%:5m 100%:5m')
    .describe(
      'rising weights, the first below 100%, each with a pause in s, m or h, such as "10%:5m 50%:5m 100%:1m"',
    ),
  canary_min_requests: count(100_000_000).default(200).describe('a whole number from 1'),
  canary_error_margin: percentageSchema.default(2).describe('percentage points, from 0 to 100'),
  canary_latency_margin: respelt(parseMargin, formatMargin)
    .default('50% 100ms')
    .describe('a percentage, milliseconds, or both, such as "50% 100ms"'),
  // What an earlier release stored has no such key. A new app gets `auto` from `newSettings`.
  runtimes: oneOf('auto', 'host').default('host').describe('auto or host'),
  standby_seconds: duration(0).default(30).describe('seconds, from 0 to 86400'),
  ready_timeout: duration(0.1).default(60).describe('seconds, from 0.1 to 86400'),
  drain_timeout: duration(0).default(30).describe('seconds, from 0 to 86400'),
  stop_timeout: duration(0).default(10).describe('seconds, from 0 to 86400'),
  hold_timeout: duration(0).default(120).describe('seconds, from 0 to 86400'),
  hook_timeout: duration(0.1).default(1800).describe('seconds, from 0.1 to 86400'),
  step_timeout: duration(0.1).default(3600).describe('seconds, from 0.1 to 86400'),
  root_directory: repositoryFolder
    .default('')
    .describe(
      'a folder inside the repository, such as apps/web, "." for its top, or "" to have the app found',
    ),
  watch_paths: globs
    .default([])
    .describe(
      'globs from the top of the repository, separated by commas, such as "apps/web,packages/**,!**/*.md", or "" for all files',
    ),
});

export type Settings = z.output<typeof settingsSchema>;
export type Strategy = 'blue-green' | 'recreate';

/** A peer of the release before these options drops them from a record, so a record's hash leaves them out. */
export const LATER_OPTIONS: string[] = [
  'https_redirect',
  'maintenance',
  'maintenance_message',
  'maintenance_page',
  'maintenance_retry_after',
  'memory_limit',
  'process_limit',
  'previews',
  'max_previews',
  'fork_previews',
  'max_version_groups',
  'version_groups',
  'prereleases',
  'group_domain',
  'update_strategy',
  'pinned',
  'deployment_domains',
  'canary_steps',
  'canary_min_requests',
  'canary_error_margin',
  'canary_latency_margin',
  'runtimes',
  'root_directory',
  'watch_paths',
] satisfies (keyof Settings)[];

const OPTIONS = settingsSchema.keyof().options;

export function newSettings(deployment_type: Settings['deployment_type']): Settings {
  return settingsSchema.parse({ deployment_type, runtimes: 'auto' });
}

export function parseSettings(typed: Record<string, unknown>): Partial<Settings> {
  const changes: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(typed)) {
    const option = optionNamed(name);
    const schema = settingsSchema.shape[option];
    const parsed = schema.safeParse(value);
    if (!parsed.success) {
      throw new GearError(
        'invalid_input',
        `${option} cannot be ${JSON.stringify(value).slice(0, 200)}.`,
        `Give ${schema.description}.`,
      );
    }
    // Not in the schema, since a home may have stored such a limit.
    if (option === 'memory_limit' && Number(parsed.data) > 0 && Number(parsed.data) < 1 << 20)
      throw new GearError(
        'invalid_input',
        `No app can run in ${String(parsed.data)} bytes.`,
        'Give the size with its unit, such as 512M or 2G, or 0 for none.',
      );
    changes[option] = parsed.data;
  }
  return changes;
}

export function optionNamed(name: string): keyof Settings {
  const option = OPTIONS.find((known) => known === name.toLowerCase().replaceAll('-', '_'));
  if (option) return option;
  throw new GearError(
    'invalid_input',
    `There is no option ${quoted(name)}.`,
    `${didYouMean(name, OPTIONS)}The options are ${OPTIONS.join(', ')}.`,
  );
}

/** Every domain of an app, those of single deployments last. */
export function hostsOf(app: string, settings: Settings): [string, ...string[]] {
  const [first = `${app}.localhost`, ...rest] = settings.domains;
  const others = new Set([...rest, ...deploymentDomainsOf(settings).keys()]);
  others.delete(first);
  return [first, ...others];
}

/** The domains that lead to one deployment whichever is active, each with its id. */
export function deploymentDomainsOf({ deployment_domains }: Settings): Map<string, string> {
  return new Map(deployment_domains.map((entry) => entry.split('=') as [string, string]));
}

export function changesDomains(changes: Partial<Settings>): boolean {
  return 'domains' in changes || 'deployment_domains' in changes;
}

export function checkKeepLimit(
  { keep_deployments }: Settings,
  most: number,
  whose = "this host's maximum",
): void {
  if (keep_deployments <= most) return;
  throw new GearError(
    'invalid_input',
    `keep_deployments cannot be ${keep_deployments}: ${whose} is ${most}.`,
    'Give a smaller number, or start the agent with a larger --max-keep-deployments.',
  );
}

/** `others` are the settings of the other apps behind the same router, by name. */
export function checkDomains(app: string, settings: Settings, others: Map<string, Settings>): void {
  for (const [name, theirs] of others) {
    const taken = name !== app && hostsOf(app, settings).find((host) => hostsOf(name, theirs).includes(host));
    if (taken)
      throw new GearError(
        'invalid_input',
        `${taken} belongs to the app ${name}.`,
        'Take it out of its domains first.',
      );
  }
}

export function checkAppName(name: string): void {
  if (/^[a-z0-9]([a-z0-9-]{0,38}[a-z0-9])?$/.test(name)) return;
  throw new GearError(
    'invalid_input',
    `${quoted(name)} cannot be an app's name.`,
    'It becomes part of a host name: use up to 40 lower-case letters, digits and inner hyphens.',
  );
}

export function requireType(
  state: { app: string; settings: Settings },
  wanted: Settings['deployment_type'],
): void {
  const { deployment_type: type } = state.settings;
  if (type === wanted) return;
  throw new GearError(
    'wrong_deployment_type',
    `${state.app} takes no ${wanted === 'git' ? 'git deploys' : 'artifacts'}: its deployment_type is ${type}.`,
    `${wanted === 'git' ? 'Give an archive or a URL' : 'Push with git'}, or change that: gear config -a ${state.app} deployment_type ${wanted}`,
  );
}

/** The deployments that get a domain by a change of the options. */
export function newlyAddressed(before: Settings, after: Settings): string[] {
  const known = [...deploymentDomainsOf(before).values()];
  return [...new Set(deploymentDomainsOf(after).values())].filter((id) => !known.includes(id));
}
