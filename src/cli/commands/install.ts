import { resolve } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { defaultHome } from '../../base/home.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import type { Plan } from '../install/plan.ts';
import { print } from '../output.ts';
import { withProgress } from '../progress.ts';

interface Options extends CommonOptions {
  director?: boolean;
  isolate: boolean;
  ssh: boolean;
  root?: string;
  dryRun?: boolean;
}

export const install: Register = (program) => {
  const examples = [
    'gear install                              # an agent on ports 80 and 443, with isolation and SSH',
    'gear install --director --listen 10.0.0.1:7700',
    'GEAR_JOIN_TOKEN=... gear install --join https://10.0.0.1:7700 --listen 10.0.0.2:7700',
  ];
  define(
    program,
    'install [flags...]',
    "run this host's daemon as a systemd service; it takes that daemon's flags too",
    examples.join('\n'),
  )
    .summary("run this host's daemon as a systemd service")
    .option('--director', 'install a director in place of an agent')
    .option('--no-isolate', 'let every app run as root')
    .option('--no-ssh', 'make no user for SSH')
    .option('--root <dir>', 'only write the files, below this directory')
    .option('--dry-run', "show the daemon's unit, and change nothing")
    .allowUnknownOption()
    .action(runInstall);
};

async function runInstall(flags: string[], options: Options): Promise<void> {
  const [
    { planInstall },
    { provideSshUser, writeFiles },
    { replaceService },
    { checkPrerequisites },
    { isolationProblems },
  ] = await Promise.all([
    import('../install/plan.ts'),
    import('../install/apply.ts'),
    import('../install/replace.ts'),
    import('../../api/prerequisites.ts'),
    import('../../isolation/problems.ts'),
  ]);
  const role = options.director ? 'director' : 'agent';
  const plan = planInstall(
    { ...options, role, flags, home: options.home && resolve(options.home) },
    process.env,
  );
  const result = {
    unit: plan.unit,
    home: plan.home,
    ssh_user: plan.sshUser ?? null,
    files: plan.files.map(({ path }) => path),
  };
  if (options.dryRun)
    return print(options.json, { ...result, started: false }, plan.files[0]?.text.trimEnd() ?? '');
  const { root } = options;
  if (root === undefined && process.geteuid?.() !== 0)
    throw new GearError(
      'forbidden',
      'Only root can install a service.',
      'Run it with sudo, or see what it would write with --dry-run.',
    );

  const started = await withProgress(async (report) => {
    if (root !== undefined) return writeFiles(plan, root, report).then(() => false);
    await checkPrerequisites();
    const [problem] = plan.args.includes('--isolate') ? isolationProblems(plan.home) : [];
    if (problem) throw new GearError('isolation_failed', problem.message, problem.hint);
    await provideSshUser(plan, report);
    return replaceService(plan, report);
  });
  print(options.json, { ...result, started }, root === undefined ? nextSteps(plan, started) : '');
}

function nextSteps({ unit, home, sshUser }: Plan, started: boolean): string {
  return [
    started
      ? `${unit} is running.`
      : `systemd does not run here. Once it does: systemctl enable --now ${unit}`,
    defaultHome() !== home && `To give it commands here: export GEAR_HOME=${home}`,
    sshUser && `Let a key in with \`gear keys add FILE.pub\`, then push to ${sshUser}@<this host>:<app>.`,
    'Check the host with: gear doctor',
  ]
    .filter(Boolean)
    .join('\n');
}
