import { GearError } from '../base/errors.ts';
import { formatSize } from '../base/sizes.ts';

export function overQuota(leastBytes: number, quota: number): GearError {
  return new GearError(
    'over_quota',
    `Even without its old deployments, the gear would take at least ${formatSize(leastBytes)}, and its disk_quota is ${formatSize(quota)}.`,
    'Make the app or its data smaller, or raise the quota: gear config disk_quota SIZE',
  );
}
