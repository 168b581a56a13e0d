import type { Register } from '../define.ts';

/** In the order of `gear --help`, by the names that each file registers. */
const COMMANDS: Record<string, () => Promise<Register>> = {
  agent: async () => (await import('./agent.ts')).agent,
  director: async () => (await import('./director.ts')).director,
  install: async () => (await import('./install.ts')).install,
  doctor: async () => (await import('./doctor.ts')).doctor,
  down: async () => (await import('./down.ts')).down,
  agents: async () => (await import('./agents.ts')).agents,
  create: async () => (await import('./create.ts')).create,
  remote: async () => (await import('./remote.ts')).remote,
  apps: async () => (await import('./apps.ts')).apps,
  destroy: async () => (await import('./destroy.ts')).destroy,
  config: async () => (await import('./config.ts')).config,
  env: async () => (await import('./env.ts')).env,
  groups: async () => (await import('./groups.ts')).groups,
  deploy: async () => (await import('./deploy.ts')).deploy,
  rollback: async () => (await import('./rollback.ts')).rollback,
  'canary promote unpin': async () => (await import('./canary.ts')).canary,
  abort: async () => (await import('./abort.ts')).abort,
  watch: async () => (await import('./watch.ts')).watch,
  build: async () => (await import('./build.ts')).build,
  prepare: async () => (await import('./prepare.ts')).prepare,
  distribute: async () => (await import('./distribute.ts')).distribute,
  activate: async () => (await import('./activate.ts')).activate,
  archive: async () => (await import('./archive.ts')).archive,
  verify: async () => (await import('./verify.ts')).verify,
  deployments: async () => (await import('./deployments.ts')).deployments,
  status: async () => (await import('./status.ts')).status,
  'start stop restart': async () => (await import('./lifecycle.ts')).lifecycle,
  scale: async () => (await import('./scale.ts')).scale,
  'rotate-out rotate-in head': async () => (await import('./gears.ts')).gears,
  logs: async () => (await import('./logs.ts')).logs,
  builds: async () => (await import('./builds.ts')).builds,
  open: async () => (await import('./open.ts')).open,
  run: async () => (await import('./run.ts')).run,
  cron: async () => (await import('./cron.ts')).cron,
  edges: async () => (await import('./edges.ts')).edges,
  'domains certs maintenance': async () => (await import('./domains.ts')).domains,
  audit: async () => (await import('./audit.ts')).audit,
  webhooks: async () => (await import('./webhooks.ts')).webhooks,
  pin: async () => (await import('./pin.ts')).pin,
  notify: async () => (await import('./notify.ts')).notify,
  keys: async () => (await import('./keys.ts')).keys,
  token: async () => (await import('./token.ts')).token,
  'login logout': async () => (await import('./login.ts')).login,
};

/** Loading them all would be a tenth of a quick command's time, so where `word` names one, this gives only that. */
export function commandsFor(word = ''): Promise<Register[]> {
  const named = Object.entries(COMMANDS).find(([names]) => names.split(' ').includes(word));
  return Promise.all((named ? [named[1]] : Object.values(COMMANDS)).map((load) => load()));
}
