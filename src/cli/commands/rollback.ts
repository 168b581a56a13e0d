import { defineForApp, type Register } from '../define.ts';
import { type RolloutOptions, withPinFlag, withRolloutFlags } from '../rollout.ts';
import { goLive } from './deploy.ts';

export const rollback: Register = (program) => {
  const description = 'go back to the deployment that served before, or to the one named';
  withRolloutFlags(
    withPinFlag(defineForApp(program, 'rollback [id]', description, 'gear rollback -a shop --pin')),
  ).action((id: string | undefined, options: RolloutOptions) => goLive(options, 'rollback', id));
};
