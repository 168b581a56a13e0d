import { defineForApp, type Register } from '../define.ts';
import { goLive } from '../go-live.ts';
import { type RolloutOptions, withPaceFlags } from '../rollout.ts';

export const promote: Register = (program) => {
  withPaceFlags(
    defineForApp(
      program,
      'promote [deployment]',
      'make the canary the active deployment',
      'gear promote -a shop',
    ),
  ).action((id: string | undefined, options: RolloutOptions) => goLive(options, 'promote', id));
};
