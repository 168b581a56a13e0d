import { defineForApp, type Register } from '../define.ts';
import { type RolloutOptions, withPinFlag, withRolloutFlags } from '../rollout.ts';
import { goLive } from './deploy.ts';

export const activate: Register = (program) => {
  const examples =
    'gear activate -a shop fa93c9b1\ngear activate -a shop fa93c9b1 --method scale-replace --extra 2 --dry-run';
  withRolloutFlags(
    withPinFlag(
      defineForApp(program, 'activate <id>', 'make a kept deployment the one that serves', examples),
    ),
  ).action((id: string, options: RolloutOptions) => goLive(options, 'activate', id));
};
