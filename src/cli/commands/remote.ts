import type { AppLinks } from '../../api/views.ts';
import { GearError } from '../../base/errors.ts';
import { connectWorkTree } from '../connect-work-tree.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const remote: Register = (program) => {
  defineForApp(
    program,
    'remote',
    "point this work tree's gear remote at an app, with a credential",
    'gear remote -a shop',
  )
    .summary("add an app's git remote to this work tree")
    .action(async (options: CommonOptions) => {
      const { client, path } = appFor(options);
      const { name, git_url, url } = await client.call<AppLinks>('GET', path);
      const { done, text } = await connectWorkTree(client, { name, git_url, url }, true);
      if (!done)
        throw new GearError('usage', 'This is not a git work tree.', "Run this in the app's repository.");
      print(options.json, { name, git_url, url }, text);
    });
};
