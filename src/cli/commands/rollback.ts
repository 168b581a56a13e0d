import { defineForApp, type Register } from '../define.ts';
import { goLive } from '../go-live.ts';
import { type RolloutOptions, withPinFlag, withRolloutFlags } from '../rollout.ts';

export const rollback: Register = (program) => {
  const description = 'go back to the deployment that served before, or to the one named';
  withRolloutFlags(
    withPinFlag(
      defineForApp(program, 'rollback [deployment]', description, 'gear rollback -a shop --pin').summary(
        'go back to an earlier deployment',
      ),
    ),
  ).action((id: string | undefined, options: RolloutOptions) => goLive(options, 'rollback', id));
};
