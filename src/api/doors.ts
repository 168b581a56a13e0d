import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { type Address, formatAddress, listenOn } from '../base/address.ts';
import { formatError, GearError } from '../base/errors.ts';
import type { HomePaths } from '../base/home.ts';
import { socketPath } from '../base/socket-path.ts';
import { sleep } from '../base/time.ts';
import { refuseUpgrade } from '../protocol/handshake.ts';
import { staysOnHost } from '../protocol/trust.ts';
import { RoutedRequest } from '../router/upgrade.ts';
import type { ApiEnv, Door } from './access.ts';
import { Page } from './dashboard/page.ts';
import { takeTlsToo } from './either-way.ts';
import { Identity, type IdentityOptions } from './identity.ts';

export interface DoorOptions extends IdentityOptions {
  listen: Address;
  allowPlainText?: boolean;
}

/** Whoever takes the requests that come in: the API, or on a standby director its refusals. */
export interface Answerer {
  fetch(request: Request, env: ApiEnv['Bindings']): Response | Promise<Response>;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

/** A daemon's --listen port and the socket in its home. Requests wait until there is someone to answer them. */
export class Doors {
  readonly identity: Identity;
  listen: Address;
  readonly #allowPlainText: boolean;
  readonly #servers: Server[] = [];
  readonly #page = new Page();
  #open = (_first: () => Answerer): void => {};
  readonly #opened = new Promise<() => Answerer>((resolve) => (this.#open = resolve));

  static async open(home: HomePaths, options: DoorOptions): Promise<Doors> {
    const doors = new Doors(home, options);
    const [remote, local] = [doors.server('network'), doors.server('local')];
    remote.on('upgrade', (request, socket, head) => {
      socket.on('error', () => {});
      if (doors.#isExposed(request)) refuseUpgrade(socket, tlsRequired());
      else void doors.#opened.then((answerer) => answerer().upgrade(request, socket, head));
    });
    takeTlsToo(remote, doors.identity, doors.#opened);
    doors.listen = await listenOn(remote, options.listen);
    rmSync(home.socket, { force: true });
    await once(local.listen(socketPath(home.socket)), 'listening');
    doors.#servers.push(remote, local);
    return doors;
  }

  private constructor(home: HomePaths, options: DoorOptions) {
    this.identity = new Identity(home.tls, options);
    this.listen = options.listen;
    this.#allowPlainText = options.allowPlainText === true;
  }

  /** `answerer` is asked at each request. */
  answerWith(answerer: () => Answerer): void {
    this.#open(answerer);
  }

  /** How to reach it. On loopback that needs no TLS, so no key is made. */
  async whereabouts(): Promise<{ url: string; pin?: string }> {
    const address = formatAddress(this.listen);
    if (staysOnHost(this.listen.host)) return { url: `http://${address}` };
    return { url: `https://${address}`, pin: await this.identity.pin() };
  }

  /** One that does not listen yet. */
  server(door: Door): Server {
    const listener = getRequestListener(
      async (request, env) => (await this.#opened)().fetch(request, { ...(env as HttpBindings), door }),
      { autoCleanupIncoming: false },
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
        if (door === 'network' && request.url !== '/healthz' && this.#isExposed(request)) {
          // git shows a plain-text body to its user.
          const [error, git] = [tlsRequired(), request.url?.startsWith('/git/')];
          response.writeHead(403, { 'Content-Type': git ? 'text/plain' : 'application/json' });
          return void response.end(git ? formatError(error) : JSON.stringify({ error }));
        }
        // Here, so that a standby serves it too, and the page can say where the leader is.
        if (door === 'network' && this.#page.answer(request, response)) return;
        // A sender whose upload is refused reads why only if the rest of it is taken.
        void listener(request, response).finally(() => request.unpipe().resume());
      },
    );
  }

  close(work: () => Promise<void>): Promise<void> {
    return closeAround(this.#servers, work);
  }

  #isExposed({ socket }: IncomingMessage): boolean {
    if (this.#allowPlainText || 'encrypted' in socket) return false;
    return !staysOnHost(socket.localAddress) || !staysOnHost(socket.remoteAddress);
  }
}

/** Takes no more connections, and lets `work` end before it hangs up. */
export async function closeAround(servers: Server[], work: () => Promise<void>): Promise<void> {
  const closed = Promise.all(servers.map((server) => once(server.close(), 'close')));
  await work();
  // Answers to the work that has just ended are still on their way out. Followers of logs never end.
  const closeIdle = setInterval(() => servers.map((server) => server.closeIdleConnections()), 10);
  await Promise.race([closed, sleep(1000)]);
  clearInterval(closeIdle);
}

function tlsRequired(): GearError {
  return new GearError(
    'tls_required',
    'This daemon takes plain text only over loopback.',
    'Use https:// at the same port, with the pin that `gear pin` prints on its host; `gear remote` sets git up for that. On a network that you trust, or while a fleet is being upgraded, start the daemon with --allow-plain-text.',
  );
}
