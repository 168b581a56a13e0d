import { GearError } from '../../base/errors.ts';
import { BUILDS_UNIT } from '../../supervise/cgroups.ts';

export interface Service {
  role: 'agent' | 'director';
  command: string[];
  path: string;
  environmentFile: string;
  /** The units that it starts, and waits for. */
  wants: string[];
}

const APPS_UNIT = 'gearshift-apps.service';

export const appsUnit = {
  name: APPS_UNIT,
  cgroup: `/system.slice/${APPS_UNIT}`,
  text: cgroupUnit('apps', 'apps with limits', ''),
};

export const buildsUnit = {
  name: BUILDS_UNIT,
  text: cgroupUnit(
    'builds',
    'builds',
    '# Every other unit has the weight 100, so a build yields to the apps and the router.\nCPUWeight=10\nIOWeight=10\n',
  ),
};

/** A systemd unit under which the daemon may be restarted, upgraded or killed while its apps and its router run on. */
export function unitText({ role, command, path, environmentFile, wants }: Service): string {
  const earlier = ['network-online.target', ...wants].join(' ');
  const [program = '', ...args] = command;
  return `# Written by \`gear install\`, which writes it anew. Put changes in a drop-in: systemctl edit gearshift-${role}
# Stopping this leaves apps serving. \`gear down\` stops them too.
[Unit]
Description=Gearshift ${role}
Wants=${earlier}
After=${earlier}
StartLimitIntervalSec=0

[Service]
Type=exec
ExecStart=${word(program)} ${args.map((arg) => word(arg.replaceAll('$', '$$$$'))).join(' ')}
Environment=${word(`PATH=${path}`)}
EnvironmentFile=-${environmentFile}
Restart=on-failure
RestartSec=1
# Only the daemon is signalled, and an app that runs out of memory does not take it along.
KillMode=process
OOMPolicy=continue
# It lets an activation under way come to its end.
TimeoutStopSec=120
# On cgroup v1 it makes cgroups below its own, for the apps' limits.
Delegate=yes
TasksMax=infinity
LimitNOFILE=524288

[Install]
WantedBy=multi-user.target
`;
}

/**
 * On cgroup v2, no process can start in a cgroup whose children have limits. So the apps' cgroups cannot be in the
 * agent's, and this unit has no ExecStart: what ExecStartPost runs, systemd puts in the child `.control`.
 */
function cgroupUnit(name: string, members: string, settings: string): string {
  return `# Written by \`gear install\`, which writes it anew.
# On cgroup v2, ${members} run in this unit's cgroup. Stopping or restarting it leaves them as they are.
[Unit]
Description=Gearshift ${members}

[Service]
Type=oneshot
RemainAfterExit=yes
# systemd removes a cgroup that is empty, so one process sleeps in it. The lock keeps a restart from adding another.
ExecStartPost=setsid --fork flock --nonblock --no-fork /run/gearshift-${name}.lock sleep infinity
ExecStop=true
UMask=0077
Slice=system.slice
Delegate=yes
KillMode=process
OOMPolicy=continue
TasksMax=infinity
${settings}`;
}

/** systemd.syntax(7), "Quoting"; a % would begin a specifier. */
function word(text: string): string {
  if (/\p{Cc}/u.test(text))
    throw new GearError('usage', 'A flag or a path has a control character in it.', 'Write it on one line.');
  return /^[\w@+=:,./[\]-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
}
