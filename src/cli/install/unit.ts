import { GearError } from '../../base/errors.ts';

export interface Service {
  role: 'agent' | 'director';
  command: string[];
  path: string;
  environmentFile: string;
}

/** A systemd unit under which the daemon may be restarted, upgraded or killed while its apps and its router run on. */
export function unitText({ role, command, path, environmentFile }: Service): string {
  const [program = '', ...args] = command;
  return `# Written by \`gear install\`, which writes it anew. Put changes in a drop-in: systemctl edit gearshift-${role}
# Stopping this leaves apps serving. \`gear down\` stops them too.
[Unit]
Description=Gearshift ${role}
Wants=network-online.target
After=network-online.target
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
# It makes cgroups below its own, for the apps' limits.
Delegate=yes
TasksMax=infinity
LimitNOFILE=524288

[Install]
WantedBy=multi-user.target
`;
}

/** systemd.syntax(7), "Quoting"; a % would begin a specifier. */
function word(text: string): string {
  if (/\p{Cc}/u.test(text))
    throw new GearError('usage', 'A flag or a path has a control character in it.', 'Write it on one line.');
  return /^[\w@+=:,./[\]-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
}
