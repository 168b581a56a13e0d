import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const unpin: Register = (program) => {
  defineForApp(
    program,
    'unpin',
    'let new deployments go live again after --pin',
    'gear unpin -a shop',
  ).action(async (options: CommonOptions) => {
    const { client, name, path } = appFor(options);
    const result = await client.call<{ held: 'manual' | null }>('DELETE', `${path}/pin`);
    const next = result.held
      ? 'New deployments still wait, since update_strategy is manual.'
      : 'The next deploy goes live.';
    print(options.json, result, `${name} is not pinned. ${next}`);
  });
};
