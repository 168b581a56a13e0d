import type { DaemonView } from '../../api/doctor/routes.ts';
import type { AppLinks } from '../../api/views.ts';
import { GearError } from '../../base/errors.ts';
import { SYSTEM } from '../../protocol/trust.ts';
import type { Client } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';

export const remote: Register = (program) => {
  defineForApp(
    program,
    'remote',
    "point this work tree's gear remote at an app, with a credential",
    'gear remote -a shop',
  ).action(async (options: CommonOptions) => {
    const { client, path } = appFor(options);
    const { name, git_url, url } = await client.call<AppLinks>('GET', path);
    const { done, text } = await connectWorkTree(client, { name, git_url, url }, true);
    if (!done)
      throw new GearError('usage', 'This is not a git work tree.', "Run this in the app's repository.");
    print(options.json, { name, git_url, url }, text);
  });
};

export async function connectWorkTree(
  client: Client,
  app: AppLinks,
  replace: boolean,
): Promise<{ done: boolean; text: string }> {
  const { wireWorkTree } = await import('../work-tree.ts');
  const wiring = await wireWorkTree(
    app.git_url,
    replace,
    () => pinOf(client),
    async () => {
      // A token that may not make others is the one to push with.
      const own = 'token' in client.daemon ? client.daemon.token : undefined;
      const made = client.call<{ token: string }>('POST', '/v1/tokens', { scope: 'deploy', app: app.name });
      return made.then(
        ({ token }) => token,
        (error: unknown) =>
          own && error instanceof GearError && error.code === 'forbidden' ? own : Promise.reject(error),
      );
    },
  );
  const later = `gear remote -a ${app.name}`;
  if (wiring.done) {
    const refspec = ['main', 'master'].includes(wiring.branch) ? wiring.branch : 'HEAD:main';
    return { done: true, text: `The gear remote is set up. Deploy with: git push gear ${refspec}` };
  }
  if (wiring.taken)
    return { done: false, text: `The gear remote still points at ${wiring.taken}. To change that: ${later}` };
  // Only an administrator may ask, and a daemon of an earlier release does not say.
  const daemon = await client.call<DaemonView>('GET', '/v1/daemon').catch(() => undefined);
  const next = daemon?.ssh ? `git remote add gear ${daemon.ssh}:${app.name}` : later;
  return { done: false, text: `To push to it, run this in its work tree: ${next}` };
}

/** git is to trust the daemon as this command has. */
async function pinOf(client: Client): Promise<string | undefined> {
  const { pin } =
    'url' in client.daemon ? client.daemon : await client.call<{ pin: string }>('GET', '/v1/pin');
  return pin === SYSTEM ? undefined : pin;
}
