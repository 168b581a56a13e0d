import { statSync } from 'node:fs';
import { readdir, readFile, readlink } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { LOCK_FD } from '../protocol/control.ts';
import type { Predecessor } from '../protocol/predecessors.ts';
import type { Route, RouterOrder } from '../protocol/router.ts';

// The router of the first release knows no handover, so it is replaced with the orders that it does know.

/** Port 0 keeps a router's port unless the host changes, so this is a host that nobody would choose. */
const PARKING = { host: '127.71.69.1', port: 0 };
const LOOK_EVERY_MS = 1000;
const LISTENING = '0A';

/** The order with every port moved out of the new router's way. Requests under way are not disturbed by a move. */
export function parked(order: RouterOrder): RouterOrder {
  const park = (route: Route): Route => ({
    ...route,
    gear: route.gear && { ...route.gear, address: PARKING },
  });
  if (order.type === 'configure') return { ...order, listen: PARKING, routes: order.routes.map(park) };
  return order.type === 'route' ? { ...order, route: park(order.route) } : order;
}

/** Later routers end by themselves. This one cannot even say whether it has clients, so the kernel is asked. */
export async function dismissWhenIdle(router: Predecessor): Promise<void> {
  const pid = router.lock && (await holderOf(router.lock));
  while (pid && router.connected) {
    if (!(await hasConnections(pid))) return router.dismiss();
    await setTimeout(LOOK_EVERY_MS, undefined, { ref: false });
  }
}

async function holderOf(lock: string): Promise<string | undefined> {
  const wanted = identityOf(lock);
  const pids = (await readdir('/proc')).filter((name) => /^\d+$/.test(name));
  return wanted && pids.find((pid) => identityOf(`/proc/${pid}/fd/${LOCK_FD}`) === wanted);
}

function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return `${dev} ${ino}`;
  } catch {
    return undefined;
  }
}

/** By ruling out the sockets that are not connections: a table of the kernel's may skip lines as it changes. */
async function hasConnections(pid: string): Promise<boolean> {
  const rows = async (table: string): Promise<string[][]> =>
    (await readFile(`/proc/net/${table}`, 'utf8').catch(() => ''))
      .split('\n')
      .map((row) => row.trim().split(/\s+/));
  const inodes = [
    ...(await rows('unix')).map((row) => row[6]),
    ...(await rows('tcp')).flatMap((row) => (row[3] === LISTENING ? row[9] : [])),
  ];
  const others = new Set(inodes.map((inode) => `socket:[${inode}]`));
  const fds = await readdir(`/proc/${pid}/fd`).catch(() => []);
  const files = await Promise.all(fds.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')));
  return files.some((file) => file.startsWith('socket:') && !others.has(file));
}
