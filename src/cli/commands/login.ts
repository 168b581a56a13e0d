import { text } from 'node:stream/consumers';
import { Client } from '../client.ts';
import { forgetLogin, remoteDaemon, saveLogin } from '../daemon.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print } from '../output.ts';
import { ask } from '../prompt.ts';

export const login: Register = (program) => {
  define(
    program,
    'login <url>',
    'save a remote daemon and its token, from GEAR_TOKEN or standard input',
    'gear login http://127.0.0.1:7700',
  ).action(async (url: string, options: CommonOptions) => {
    remoteDaemon(url, undefined);
    const token =
      process.env.GEAR_TOKEN || (await (process.stdin.isTTY ? ask('Token: ', true) : text(process.stdin)));
    const daemon = remoteDaemon(url, token);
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
