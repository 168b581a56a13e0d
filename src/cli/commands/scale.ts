import type { AppStatus } from '../../api/views.ts';
import { MOST_GEARS } from '../../gear/limits.ts';
import { wholeNumber } from '../arguments.ts';
import { json } from '../client.ts';
import { appFor, defineForApp, type Register } from '../define.ts';
import { printPlan } from '../go-live.ts';
import { print } from '../output.ts';
import { type RolloutOptions, withDryRunFlag } from '../rollout.ts';

export const scale: Register = (program) => {
  withDryRunFlag(
    defineForApp(program, 'scale', 'add or remove gears, with no request lost', 'gear scale -a shop 6'),
  )
    .argument('<gears>', 'how many the app is to have', wholeNumber(1, MOST_GEARS))
    .action(async (gears: number, options: RolloutOptions) => {
      if (options.dryRun) return printPlan(options, { action: 'scale', gears });
      const { client, path } = appFor(options);
      const app = await client.job<AppStatus>('POST', `${path}/scale`, json({ gears }));
      print(options.json, app, app.rollout?.summary ?? `${app.name} has 1 gear`);
    });
};
