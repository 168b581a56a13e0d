import { existsSync } from 'node:fs';
import { defaultHome, INSTALLED_HOMES } from '../base/home.ts';

/** What to do when no daemon answers in `home` on a host that has a service, where one started by hand would be wrong. */
export function installedHint({ home, token }: { home: string; token?: string }): string | undefined {
  if (token) return 'Ask its operator to run: gear doctor';
  const services = Object.entries(INSTALLED_HOMES).filter(([role]) =>
    existsSync(`/etc/systemd/system/gearshift-${role}.service`),
  );
  const [role] = services.find(([, installed]) => installed === home) ?? [];
  if (role)
    return `Start it with \`systemctl start gearshift-${role}\`. Its log: journalctl -u gearshift-${role}`;
  if (services.length > 0 && home === defaultHome() && !existsSync(home))
    return "This host's daemon is a service of root's. Run this with sudo, or use `gear login URL`.";
  return undefined;
}
