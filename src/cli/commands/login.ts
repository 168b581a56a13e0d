import { text } from 'node:stream/consumers';
import { Client } from '../client.ts';
import { remoteDaemon } from '../daemon.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print } from '../output.ts';
import { ask } from '../prompt.ts';
import { forgetLogin, saveLogin } from '../saved-login.ts';

export const login: Register = (program) => {
  define(
    program,
    'login <url...>',
    'save a remote daemon, or a director and its standbys, with the token from GEAR_TOKEN or standard input',
    'gear login https://10.0.0.1:7700 --pin sha256//...',
  )
    .summary('save a remote daemon and its token')
    .option('--pin <pin>', "what `gear pin` prints on the daemon's host (default: $GEAR_PIN)")
    .option('--allow-plain-text', 'send the token to an http:// URL beyond loopback')
    .action(async (urls: string[], options: CommonOptions & { pin?: string; allowPlainText?: boolean }) => {
      const url = urls.map((each) => each.replace(/,$/, '')).join(',');
      remoteDaemon(url, undefined, options);
      const token =
        process.env.GEAR_TOKEN || (await (process.stdin.isTTY ? ask('Token: ', true) : text(process.stdin)));
      const daemon = remoteDaemon(url, token, options);
      await new Client(daemon).call('GET', '/v1/apps');
      await saveLogin(daemon);
      print(options.json, { url: daemon.url }, `Logged in to ${daemon.url}.`);
    });

  define(program, 'logout', 'forget the saved daemon and its token', 'gear logout').action(
    async (options: CommonOptions) => {
      await forgetLogin();
      print(options.json, {}, 'Logged out.');
    },
  );
};
