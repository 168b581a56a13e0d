import type { Release } from '../activate/release.ts';
import type { AppOperations } from '../api/operations.ts';
import type { Settings } from '../gear/settings.ts';

export function runWebhookHook(
  _release: Release,
  _settings: Settings,
  _action: string,
  _payload: Buffer,
  _signal: AbortSignal,
): ReturnType<AppOperations['runWebhook']> {
  throw new Error('Not built yet.');
}
