import type { AppStatus } from '../../api/views.ts';
import { json } from '../client.ts';
import { appFor, defineForApp, type Register } from '../define.ts';
import { printPlan } from '../go-live.ts';
import { print } from '../output.ts';
import { type RolloutOptions, rolloutFields, withRolloutFlags } from '../rollout.ts';

const ACTIONS = {
  start: 'start an app that is stopped',
  stop: 'let requests finish, then stop an app',
  restart: "replace an app's processes, with no request lost",
};

export const lifecycle: Register = (program) => {
  for (const [action, description] of Object.entries(ACTIONS)) {
    const command = defineForApp(program, action, description, `gear ${action} -a shop`);
    (action === 'restart' ? withRolloutFlags(command) : command).action(async (options: RolloutOptions) => {
      if (options.dryRun) return printPlan(options, { action, ...rolloutFields(options) });
      const { client, path } = appFor(options);
      const app = await client.job<AppStatus>('POST', `${path}/${action}`, json(rolloutFields(options)));
      print(
        options.json,
        app,
        `${app.name} is ${app.state}.${app.rollout ? `\n${app.rollout.summary}` : ''}`,
      );
    });
  }
};
