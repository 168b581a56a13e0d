import { Option } from 'commander';
import type { AppLinks } from '../../api/views.ts';
import { MOST_GEARS } from '../../gear/limits.ts';
import { wholeNumber } from '../arguments.ts';
import { connectWorkTree } from '../connect-work-tree.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print } from '../output.ts';

export const create: Register = (program) => {
  define(
    program,
    'create <name>',
    'create an app, and add its gear remote to this work tree',
    'gear create shop\ngear create shop --gears 6',
  )
    .summary('create an app, and add its git remote here')
    .addOption(new Option('--type <type>', 'how it is deployed').choices(['git', 'binary']).default('git'))
    .option('--gears <n>', 'how many copies of it run (default: 1)', wholeNumber(1, MOST_GEARS))
    .action(async (name: string, options: CommonOptions & { type: string; gears?: number }) => {
      const client = clientFor(options);
      const app = await client.call<AppLinks>('POST', '/v1/apps', {
        name,
        type: options.type,
        gears: options.gears,
      });
      const next =
        options.type === 'git'
          ? `\n${(await connectWorkTree(client, app, false)).text}`
          : `\nDeploy with: gear deploy -a ${app.name} FILE`;
      print(options.json, app, `Created ${app.name}.\n  app  ${app.url}\n  git  ${app.git_url}${next}`);
    });
};
