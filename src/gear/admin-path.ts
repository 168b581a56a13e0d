import { hostPath } from './environment.ts';

/** For an administrator's programs, which a daemon's own PATH may lack. */
export function adminPath(): string {
  return `${hostPath()}:/usr/local/sbin:/usr/sbin:/sbin`;
}
