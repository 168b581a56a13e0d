import { existsSync, realpathSync } from 'node:fs';
import { ifExists } from '../../base/files.ts';
import { homePaths } from '../../base/home.ts';
import { Client } from '../client.ts';
import { chooseHome } from '../daemon.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print } from '../output.ts';

export const down: Register = (program) => {
  define(program, 'down', 'stop the local daemon, its router and its apps; delete nothing', 'gear down')
    .summary('stop the local daemon and its apps')
    .action(async (options: CommonOptions) => {
      const typed = chooseHome(options.home);
      const home = ifExists(() => realpathSync(typed)) ?? typed;
      const { bringDown } = await import('../../agent/down.ts');
      await bringDown(homePaths(home), async () => {
        const asked = new Client({ home }).call<{ pid: number }>('POST', '/v1/shutdown');
        return (await asked.catch(() => undefined))?.pid;
      });
      const again = existsSync(homePaths(home).apps)
        ? '`gear director` starts its edge'
        : '`gear agent` starts its apps';
      print(options.json, { home }, `Nothing runs from ${home} now. ${again} again.`);
    });
};
