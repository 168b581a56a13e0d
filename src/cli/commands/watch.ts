import type { RolloutView } from '../../api/views.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const watch: Register = (program) => {
  const description = 'follow the rollout under way to its end, or show how the latest ended';
  defineForApp(program, 'watch', description, 'gear watch -a shop')
    .summary('follow the rollout under way')
    .action(async (options: CommonOptions) => {
      const { client, path } = appFor(options);
      const rollout = await client.job<RolloutView>('GET', `${path}/rollout`, json());
      print(options.json, rollout, rollout.summary);
    });
};
