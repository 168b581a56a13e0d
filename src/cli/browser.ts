import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { readIfExists } from '../base/files.ts';

const PATIENCE_MS = 20_000;

/** Whether a browser that is started here would appear before the user. */
export function hasBrowser(): boolean {
  const { BROWSER, SSH_CONNECTION, SSH_TTY, DISPLAY, WAYLAND_DISPLAY } = process.env;
  if (SSH_CONNECTION || SSH_TTY) return false;
  return process.platform === 'darwin' || Boolean(BROWSER || DISPLAY || WAYLAND_DISPLAY);
}

/**
 * Resolves with whether a browser has come for the link. Every user can read a program's arguments, so the browser is
 * given a loopback address that redirects once. A private file would not do: a sandboxed browser cannot read it.
 */
export async function openInBrowser(link: string): Promise<boolean> {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  const opener = process.env.BROWSER || (process.platform === 'darwin' ? 'open' : 'xdg-open');
  const came = await new Promise<boolean>((resolve) => {
    let given = false;
    server.on('request', ({ url, headers, socket }, response) => {
      if (given || url !== '/' || headers.host !== host) return void response.writeHead(404).end();
      given = true;
      const own = isOwn(socket);
      response.once('close', () => resolve(own));
      if (!own) return void response.writeHead(403).end('Use the link that `gear open` has printed.\n');
      response.writeHead(302, { Location: link, 'Cache-Control': 'no-store', Connection: 'close' }).end();
    });
    setTimeout(() => resolve(false), PATIENCE_MS).unref();
    const { GEAR_TOKEN: _, ...env } = process.env;
    spawn(opener, [`http://${host}/`], { env, detached: true, stdio: 'ignore' })
      .on('error', () => resolve(false))
      .on('exit', (status) => status === 0 || given || resolve(false))
      .unref();
  });
  server.close().closeAllConnections();
  return came;
}

/** Whether the other end is a process of this user's. Only Linux tells. */
function isOwn({ localPort = 0, remotePort = 0 }: Socket): boolean {
  if (process.platform !== 'linux') return true;
  const end = (port: number): string => `:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  const established = '01';
  return ['tcp', 'tcp6']
    .flatMap(socketsIn)
    .some(
      ([, from, to, state, , , , uid]) =>
        from?.endsWith(`0100007F${end(remotePort)}`) &&
        to?.endsWith(`0100007F${end(localPort)}`) &&
        state === established &&
        Number(uid) === process.geteuid?.(),
    );
}

/** The columns of proc_net(5). */
function socketsIn(table: string): string[][] {
  const lines = readIfExists(`/proc/net/${table}`)?.toString().split('\n') ?? [];
  return lines.map((line) => line.trim().split(/\s+/));
}
