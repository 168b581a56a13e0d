import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const abort: Register = (program) => {
  defineForApp(
    program,
    'abort',
    'end the builds, the activation and the canary under way; what served before goes on',
    'gear abort -a shop',
  )
    .summary('end the deploy, rollout or canary under way')
    .action(async (options: CommonOptions) => {
      const { client, name, path } = appFor(options);
      const result = await client.call<{ aborted: boolean }>('POST', `${path}/abort`);
      print(options.json, result, result.aborted ? 'Aborted.' : `Nothing is under way for ${name}.`);
    });
};
