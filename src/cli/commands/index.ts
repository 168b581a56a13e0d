import type { Command } from 'commander';
import type { Register } from '../define.ts';

/** Under the headings of `gear --help` and in its order, by the names that each file registers. */
const COMMANDS: Record<string, Record<string, () => Promise<Register>>> = {
  Apps: {
    create: async () => (await import('./create.ts')).create,
    remote: async () => (await import('./remote.ts')).remote,
    apps: async () => (await import('./apps.ts')).apps,
    config: async () => (await import('./config.ts')).config,
    env: async () => (await import('./env.ts')).env,
    destroy: async () => (await import('./destroy.ts')).destroy,
  },
  Deploying: {
    plan: async () => (await import('./plan.ts')).plan,
    deploy: async () => (await import('./deploy.ts')).deploy,
    rollback: async () => (await import('./rollback.ts')).rollback,
    deployments: async () => (await import('./deployments.ts')).deployments,
    builds: async () => (await import('./builds.ts')).builds,
    abort: async () => (await import('./abort.ts')).abort,
  },
  'Releasing step by step': {
    build: async () => (await import('./build.ts')).build,
    prepare: async () => (await import('./prepare.ts')).prepare,
    distribute: async () => (await import('./distribute.ts')).distribute,
    activate: async () => (await import('./activate.ts')).activate,
    canary: async () => (await import('./canary.ts')).canary,
    promote: async () => (await import('./promote.ts')).promote,
    unpin: async () => (await import('./unpin.ts')).unpin,
    groups: async () => (await import('./groups.ts')).groups,
    archive: async () => (await import('./archive.ts')).archive,
    verify: async () => (await import('./verify.ts')).verify,
  },
  'Running apps': {
    status: async () => (await import('./status.ts')).status,
    logs: async () => (await import('./logs.ts')).logs,
    open: async () => (await import('./open.ts')).open,
    'start stop restart': async () => (await import('./lifecycle.ts')).lifecycle,
    run: async () => (await import('./run.ts')).run,
    cron: async () => (await import('./cron.ts')).cron,
  },
  Traffic: {
    domains: async () => (await import('./domains.ts')).domains,
    certs: async () => (await import('./certs.ts')).certs,
    maintenance: async () => (await import('./maintenance.ts')).maintenance,
    edges: async () => (await import('./edges.ts')).edges,
  },
  'Several gears': {
    scale: async () => (await import('./scale.ts')).scale,
    watch: async () => (await import('./watch.ts')).watch,
    'rotate-out rotate-in head': async () => (await import('./gears.ts')).gears,
    agents: async () => (await import('./agents.ts')).agents,
  },
  Hosts: {
    agent: async () => (await import('./agent.ts')).agent,
    director: async () => (await import('./director.ts')).director,
    install: async () => (await import('./install.ts')).install,
    doctor: async () => (await import('./doctor.ts')).doctor,
    down: async () => (await import('./down.ts')).down,
  },
  'Access and other services': {
    'login logout': async () => (await import('./login.ts')).login,
    token: async () => (await import('./token.ts')).token,
    keys: async () => (await import('./keys.ts')).keys,
    pin: async () => (await import('./pin.ts')).pin,
    audit: async () => (await import('./audit.ts')).audit,
    webhooks: async () => (await import('./webhooks.ts')).webhooks,
    notify: async () => (await import('./notify.ts')).notify,
  },
  Help: {
    completion: async () => (await import('./completion.ts')).completion,
    help: async () => (await import('./help.ts')).help,
  },
};

/** Loading them all would be a tenth of a quick command's time, so where `word` names one, this adds only that. */
export async function addCommands(program: Command, word = ''): Promise<void> {
  const files = Object.entries(COMMANDS).flatMap(([heading, section]) =>
    Object.entries(section).map(([names, load]) => ({ heading, names: names.split(' '), load })),
  );
  const named = word === 'help' ? undefined : files.find(({ names }) => names.includes(word));
  for (const { heading, load } of named ? [named] : files) {
    const register = await load();
    program.commandsGroup(`${heading}:`);
    register(program);
  }
}
