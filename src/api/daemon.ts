import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { type Address, listenOn } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import { type HomePaths, homePaths } from '../base/home.ts';
import { tryLock } from '../base/lock.ts';
import { fileShelf } from '../base/shelf.ts';
import { socketPath } from '../base/socket-path.ts';
import { sleep } from '../base/time.ts';
import { answerUpgrade, type Doorkeeper } from '../protocol/handshake.ts';
import { RoutedRequest } from '../router/upgrade.ts';
import type { Door } from './access.ts';
import { createApi, type Daemon } from './api.ts';
import { Facilities, type FacilityOptions } from './facilities.ts';
import type { Operations } from './operations.ts';
import { installRelayHook } from './proc-receive.ts';

/** What is behind a daemon's API: a host, or a director. */
export interface Service extends Operations, Pick<Daemon, 'vouchFor'> {
  readonly doorkeeper: Doorkeeper;
  close(): Promise<void>;
}

export interface RunningDaemon {
  home: string;
  listen: Address;
  http: Address;
  /** Cancels builds, lets activations end, and leaves the router and the apps running. */
  close(): Promise<void>;
}

/** Serves the API on `listen` and on the sockets in the home. */
export async function serveDaemon(
  home: HomePaths,
  options: FacilityOptions & { listen: Address },
  start: (listen: Address, facilities: Facilities) => Promise<Service>,
  shutDown: () => void,
): Promise<RunningDaemon> {
  const facilities = new Facilities(home, fileShelf(home.root), options);
  await installRelayHook(home.gitHooks);

  // The port is taken first, so that a clash is found before anything has been started. Requests wait.
  let open = (_opened: Opened): void => {};
  const opened = new Promise<Opened>((resolve) => (open = resolve));
  const remote = apiServer(opened, 'network').on('upgrade', (request, socket, head) => {
    socket.on('error', () => {});
    void opened.then(({ service }) => answerUpgrade(request, socket, head, service.doorkeeper));
  });
  const listen = await listenOn(remote, options.listen);
  rmSync(home.socket, { force: true });
  const local = apiServer(opened, 'local').listen(socketPath(home.socket));
  await once(local, 'listening');

  const ssh = apiServer(opened, 'ssh');
  await facilities.keys.open(ssh);
  const servers = [remote, local, ssh];

  const service = await start(listen, facilities);
  const vouchFor: Daemon['vouchFor'] = (token) => service.vouchFor?.(token);
  open({
    service,
    api: createApi(service, facilities, { listen, gitHooks: home.gitHooks, shutDown, vouchFor }),
  });
  return {
    home: home.root,
    listen,
    http: service.httpAddress,
    async close() {
      const closed = Promise.all(servers.map((server) => once(server.close(), 'close')));
      await service.close();
      await facilities.close();
      // Answers to the work that has just ended are still on their way out. Followers of logs never end.
      const closeIdle = setInterval(() => servers.map((server) => server.closeIdleConnections()), 10);
      await Promise.race([closed, sleep(1000)]);
      clearInterval(closeIdle);
    },
  };
}

interface Opened {
  service: Service;
  api: ReturnType<typeof createApi>;
}

export function claimHome(directory: string, kind: 'agent' | 'director'): HomePaths {
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  const home = homePaths(realpathSync(directory));
  if (home.root.includes(':')) {
    throw new GearError(
      'invalid_input',
      `${home.root} has a colon in it, which no PATH can hold.`,
      'Choose another --home.',
    );
  }
  const [own, others] = kind === 'agent' ? [home.gears, home.apps] : [home.apps, home.gears];
  if (existsSync(others)) {
    const whose = kind === 'agent' ? "a director's" : "an agent's";
    throw new GearError(
      'invalid_input',
      `${home.root} is ${whose} home.`,
      `Give the ${kind} one of its own with --home.`,
    );
  }
  // Whoever can reach the socket in run/ is an administrator, and the other holds the apps' secrets.
  for (const path of [home.run, own]) {
    mkdirSync(path, { recursive: true });
    // Isolated apps, which may be running, must pass through to their gears.
    if (path !== home.gears || !existsSync(home.users)) chmodSync(path, 0o700);
  }
  if (tryLock(home.lock)) return home;
  throw new GearError(
    'agent_running',
    `${kind === 'agent' ? 'An' : 'A'} ${kind} is already running in ${home.root}.`,
    'Use that one, or give another --home.',
  );
}

function apiServer(opened: Promise<Opened>, door: Door): Server {
  const listener = getRequestListener(
    async (request, env) => (await opened).api.fetch(request, { ...(env as HttpBindings), door }),
    {
      autoCleanupIncoming: false,
    },
  );
  // A large push may take any time.
  return createServer(
    {
      IncomingMessage: RoutedRequest as typeof IncomingMessage,
      requestTimeout: 0,
      headersTimeout: 60_000,
      keepAliveTimeout: 75_000,
    },
    (request, response) => {
      // A sender whose upload is refused reads why only if the rest of it is taken.
      void listener(request, response).finally(() => request.unpipe().resume());
    },
  );
}
