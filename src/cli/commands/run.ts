import { once } from 'node:events';
import type { ClientRequest } from 'node:http';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const run: Register = (program) => {
  defineForApp(
    program,
    'run <command...>',
    "run a command in the active deployment, with the app's environment",
    "gear run -a shop node scripts/migrate.js --dry-run\ngear run -a shop 'ls $GEAR_DATA_DIR | wc -l'    # one argument is a shell line",
  )
    .summary("run a command with the app's environment")
    .passThroughOptions()
    .action(async (words: string[], options: CommonOptions) => {
      const { client, path } = appFor(options);
      const argv = words.length === 1 ? ['/bin/sh', '-c', ...words] : words;
      const send = (request: ClientRequest): void => {
        request.write(`${JSON.stringify({ argv })}\n`);
        process.stdin.pipe(request);
      };
      try {
        const result = await client.events<{ status: number }>('POST', `${path}/run`, send, async (event) => {
          if (event.type !== 'stdout' && event.type !== 'stderr') return;
          const stream = options.json ? process.stderr : process[event.type];
          if (!stream.write(Buffer.from(event.base64, 'base64'))) await once(stream, 'drain');
        });
        print(options.json, result, '');
        process.exitCode = result.status;
      } finally {
        process.stdin.destroy();
      }
    });
};
