import { defineForApp, type Register } from '../define.ts';
import { goLive } from '../go-live.ts';
import { type RolloutOptions, withPinFlag, withRolloutFlags } from '../rollout.ts';

export const activate: Register = (program) => {
  const examples =
    'gear activate -a shop fa93c9b1\ngear activate -a shop fa93c9b1 --method scale-replace --extra 2 --dry-run';
  withRolloutFlags(
    withPinFlag(
      defineForApp(program, 'activate <deployment>', 'make a kept deployment the one that serves', examples),
    ),
  ).action((id: string, options: RolloutOptions) => goLive(options, 'activate', id));
};
