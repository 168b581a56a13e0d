import { once } from 'node:events';
import { chmodSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { createApi } from '../api/api.ts';
import { installRelayHook } from '../api/proc-receive.ts';
import { Tokens } from '../api/tokens.ts';
import { type Address, listenOn } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import { type HomePaths, homePaths } from '../base/home.ts';
import { tryLock } from '../base/lock.ts';
import { socketPath } from '../base/socket-path.ts';
import { sleep } from '../base/time.ts';
import { Host, type HostOptions } from './host.ts';
import { checkPrerequisites } from './prerequisites.ts';

export interface AgentOptions extends HostOptions {
  home: string;
  listen: Address;
}

export interface Agent {
  home: string;
  listen: Address;
  http: Address;
  /** Cancels builds, lets activations end, and leaves the router and the apps running. */
  close(): Promise<void>;
}

export async function startAgent(options: AgentOptions, onShutdownRequest: () => void): Promise<Agent> {
  await checkPrerequisites();
  const home = claimHome(options.home);
  const tokens = new Tokens(home.tokens);
  await installRelayHook(home.gitHooks);

  // The port is taken first, so that a clash is found before anything has been started. Requests wait.
  let open = (_api: Api): void => {};
  const api = new Promise<Api>((resolve) => (open = resolve));
  const remote = apiServer(api, false);
  const listen = await listenOn(remote, options.listen);
  rmSync(home.socket, { force: true });
  const local = apiServer(api, true).listen(socketPath(home.socket));
  await once(local, 'listening');

  const host = await Host.open(home, options);
  open(createApi(host, tokens, { listen, gitHooks: home.gitHooks, shutDown: onShutdownRequest }));
  return {
    home: home.root,
    listen,
    http: host.httpAddress,
    async close() {
      const closed = Promise.all([remote, local].map((server) => once(server.close(), 'close')));
      await host.close();
      // Answers to the work that has just ended are still on their way out. Followers of logs never end.
      const closeIdle = setInterval(() => [remote, local].map((server) => server.closeIdleConnections()), 10);
      await Promise.race([closed, sleep(1000)]);
      clearInterval(closeIdle);
    },
  };
}

type Api = ReturnType<typeof createApi>;

function claimHome(directory: string): HomePaths {
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  const home = homePaths(realpathSync(directory));
  if (home.root.includes(':')) {
    throw new GearError(
      'invalid_input',
      `${home.root} has a colon in it, which no PATH can hold.`,
      'Choose another --home.',
    );
  }
  // Whoever can reach the socket in run/ is an administrator, and gears/ holds the apps' secrets.
  for (const path of [home.run, home.gears]) {
    mkdirSync(path, { recursive: true });
    chmodSync(path, 0o700);
  }
  if (tryLock(home.lock)) return home;
  throw new GearError(
    'agent_running',
    `An agent is already running in ${home.root}.`,
    'Use that one, or give another --home.',
  );
}

function apiServer(api: Promise<Api>, local: boolean): Server {
  const listener = getRequestListener(
    async (request, env) => (await api).fetch(request, { ...(env as HttpBindings), local }),
    {
      autoCleanupIncoming: false,
    },
  );
  // A large push may take any time.
  return createServer(
    { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 75_000 },
    (request, response) => {
      // A sender whose upload is refused reads why only if the rest of it is taken.
      void listener(request, response).finally(() => request.unpipe().resume());
    },
  );
}
