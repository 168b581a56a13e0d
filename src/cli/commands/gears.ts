import type { AppStatus } from '../../api/views.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

const ACTIONS = {
  'rotate-out': ['let a gear finish its requests, and send it no more', 'is out of rotation'],
  'rotate-in': ['bring a gear up to date, and send it requests again', 'is in rotation'],
  head: ['choose the gear for builds, cron jobs and the inbox', 'is the head'],
} as const;

export const gears: Register = (program) => {
  for (const [action, [description, outcome]] of Object.entries(ACTIONS)) {
    defineForApp(program, `${action} <gear>`, description, `gear ${action} -a shop 3f9a01bc`).action(
      async (gear: string, options: CommonOptions) => {
        const { client, path } = appFor(options);
        const app = await client.job<AppStatus>('POST', `${path}/${action}`, json({ gear }));
        const found = app.gears.find(({ id }) => id.startsWith(gear.toLowerCase()));
        print(options.json, app, `Gear ${found?.id} on ${found?.agent} ${outcome}.`);
      },
    );
  }
};
