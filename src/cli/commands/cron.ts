import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const cron: Register = (program) => {
  defineForApp(
    program,
    'cron <frequency>',
    "run an app's minutely, hourly, daily, weekly or monthly jobs now",
    'gear cron -a shop daily',
  ).action(async (frequency: string, options: CommonOptions) => {
    const { client, name, path } = appFor(options);
    const result = await client.job<{ jobs: string[] }>('POST', `${path}/cron`, json({ frequency }));
    print(
      options.json,
      result,
      result.jobs.length > 0 ? `Ran ${result.jobs.length} job(s).` : `${name} has no ${frequency} jobs.`,
    );
  });
};
