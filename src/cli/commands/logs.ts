import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Option } from 'commander';
import { wholeNumber } from '../arguments.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';
import { connectionLost } from '../unreachable.ts';

export const logs: Register = (program) => {
  defineForApp(program, 'logs', 'show what an app has printed', 'gear logs -a shop -f')
    .addOption(new Option('-f, --follow', 'keep showing new lines').conflicts('json'))
    .option('-n, --lines <n>', 'how many of the last lines to show', wholeNumber(0, 10_000_000), 100)
    .action(async (options: CommonOptions & { follow?: boolean; lines: number }) => {
      const { client, path } = appFor(options);
      const query = `lines=${options.lines}&follow=${options.follow === true}`;
      const log = await client.open('GET', `${path}/logs?${query}`, json(), 'text/plain');
      try {
        if (options.json) print(true, (await text(log)).split('\n').slice(0, -1), '');
        else await pipeline(log, process.stdout, { end: false });
      } catch {
        throw connectionLost();
      }
    });
};
