import { hostname } from 'node:os';
import { Option } from 'commander';
import type { SignInCode } from '../../api/history/views.ts';
import { staysOnHost } from '../../protocol/trust.ts';
import { hasBrowser, openInBrowser } from '../browser.ts';
import { type CommonOptions, clientFor, defineForApp, namedApp, type Register } from '../define.ts';
import { print, say } from '../output.ts';
import { ssh } from '../ssh/session.ts';

export const open: Register = (program) => {
  defineForApp(program, 'open', 'sign in to the dashboard, in your browser', 'gear open -a shop')
    .addOption(
      new Option('--scope <scope>', 'what the session may do (default: deploy, if you may)').choices([
        'read',
        'deploy',
      ]),
    )
    .option('--print', 'print the link, and open no browser')
    .action(async (options: CommonOptions & { scope?: string; print?: boolean }) => {
      const client = clientFor(options);
      const app = namedApp(options);
      const made = await client.call<SignInCode>('POST', '/v1/session/codes', { scope: options.scope, app });
      // The daemon knows nothing of a tunnel, or of a proxy's path.
      const link = new URL(client.url ? `${client.url}/ui/${new URL(made.url).hash}` : made.url);
      const ownKey = link.protocol === 'https:' && (!('url' in client.daemon) || client.daemon.pin);
      if (ownKey && !options.json)
        say("A browser warns of the daemon's own certificate. docs/access.md has ways around that.");

      const wanted = !options.print && !options.json && !ssh.daemon && hasBrowser();
      if (wanted && (await openInBrowser(link.href)))
        return print(false, null, `Opened ${link.origin}${link.pathname} in your browser.`);
      print(options.json, { ...made, url: link.href }, link.href);
      if (!options.json) say(adviceOn(link));
    });
};

function adviceOn({ hostname: host, port, protocol }: URL): string {
  const once = 'This link signs in once, within a minute.';
  if (!staysOnHost(host.replace(/^\[|\]$/g, ''))) return once;
  const at = port || (protocol === 'https:' ? '443' : '80');
  return `${once} For a browser on another machine, first run there:\n  ssh -N -L ${at}:${host}:${at} ${hostname()}`;
}
