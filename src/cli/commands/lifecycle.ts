import type { AppStatus } from '../../api/views.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

const ACTIONS = {
  start: 'start an app that is stopped',
  stop: 'let requests finish, then stop an app until it is started or deployed',
  restart: "replace an app's processes, with no request lost",
};

export const lifecycle: Register = (program) => {
  for (const [action, description] of Object.entries(ACTIONS)) {
    defineForApp(program, action, description, `gear ${action} -a shop`).action(
      async (options: CommonOptions) => {
        const { client, path } = appFor(options);
        const app = await client.job<AppStatus>('POST', `${path}/${action}`, json());
        print(options.json, app, `${app.name} is ${app.state}.`);
      },
    );
  }
};
