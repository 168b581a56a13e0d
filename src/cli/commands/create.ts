import { Option } from 'commander';
import type { AppLinks } from '../../api/views.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print } from '../output.ts';
import { connectWorkTree } from './remote.ts';

export const create: Register = (program) => {
  define(
    program,
    'create <app>',
    'create an app, and add its gear remote to this work tree',
    'gear create shop',
  )
    .addOption(new Option('--type <type>', 'how it is deployed').choices(['git', 'binary']).default('git'))
    .action(async (name: string, options: CommonOptions & { type: string }) => {
      const client = clientFor(options);
      const app = await client.call<AppLinks>('POST', '/v1/apps', { name, type: options.type });
      const next =
        options.type === 'git'
          ? `\n${(await connectWorkTree(client, app, false)).text}`
          : `\nDeploy with: gear deploy -a ${app.name} FILE`;
      print(options.json, app, `Created ${app.name}.\n  app  ${app.url}\n  git  ${app.git_url}${next}`);
    });
};
