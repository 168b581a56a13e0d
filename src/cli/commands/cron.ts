import { Argument } from 'commander';
import type { FREQUENCIES } from '../../hooks/cron.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

// The list itself is beside the code that runs hooks, which would slow `gear --help`.
const CHOICES: typeof FREQUENCIES = ['minutely', 'hourly', 'daily', 'weekly', 'monthly'];

export const cron: Register = (program) => {
  defineForApp(program, 'cron', "run one directory of an app's cron jobs now", 'gear cron -a shop daily')
    .addArgument(new Argument('<frequency>', 'which one').choices(CHOICES))
    .action(async (frequency: string, options: CommonOptions) => {
      const { client, name, path } = appFor(options);
      const result = await client.job<{ jobs: string[] }>('POST', `${path}/cron`, json({ frequency }));
      print(
        options.json,
        result,
        result.jobs.length > 0 ? `Ran ${result.jobs.length} job(s).` : `${name} has no ${frequency} jobs.`,
      );
    });
};
