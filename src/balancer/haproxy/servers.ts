import { formatAddress } from '../../base/address.ts';
import { PROBE_EVERY_MS } from '../../protocol/router.ts';
import { edgeFailed, type Server } from '../driver.ts';
import type { Master, Row } from './master.ts';

const CHECK = `check inter ${PROBE_EVERY_MS} fastinter 100 fall 2 rise 1`;
const DONE = /^$|^New server registered|changed|no need to change/i;

export interface Entry extends Server {
  name: string;
  /** What follows the name, in the file and in `add server` alike. */
  definition: string;
  checked: boolean;
}

/**
 * Each gear is listed twice. Its backup has no check, so while no gear serves, requests still reach the gears' routers,
 * which hold them through a restart and answer for a stopped app.
 */
export function entriesOf(server: Server): Entry[] {
  const base = `${formatAddress(server.address)} weight ${server.weight}`;
  return [
    { ...server, name: server.id, definition: `${base} ${CHECK}`, checked: true },
    { ...server, name: `${server.id}.idle`, definition: `${base} backup`, checked: false },
  ];
}

/** Brings a worker's servers from `rows` to `servers`. Those that gain come first, so that some always serve. */
export async function setServers(
  master: Master,
  worker: string,
  backend: string,
  rows: Row[],
  servers: Server[],
): Promise<void> {
  const order = async (command: string): Promise<void> => {
    const answer = await master.tell(worker, command);
    if (!DONE.test(answer))
      throw edgeFailed(`HAProxy refused "${command}": ${answer}`, "Look at HAProxy's log.");
  };
  const present = new Map(rows.filter(({ type }) => type === '2').map((row) => [row.svname, row]));
  for (const entry of servers.toSorted((a, b) => b.weight - a.weight).flatMap(entriesOf)) {
    const [row, path] = [present.get(entry.name), `${backend}/${entry.name}`];
    const { address, weight } = entry;
    present.delete(entry.name);
    if (!row) await order(`add server ${path} ${entry.definition}`);
    if (row && row.addr !== formatAddress(address))
      await order(`set server ${path} addr ${address.host} port ${address.port}`);
    if (row && Number(row.uweight) !== weight) await order(`set server ${path} weight ${weight}`);
    if (row && !isParked(row)) continue;
    if (entry.checked) await order(`enable health ${path}`);
    await order(`set server ${path} state ready`);
  }
  for (const [name, row] of present) {
    if (!isParked(row)) await order(`set server ${backend}/${name} state maint`);
    // This is refused while it has connections. It gets no more, and is deleted on a later look.
    await master.tell(worker, `del server ${backend}/${name}`);
  }
}

function isParked({ status }: Row): boolean {
  return status?.startsWith('MAINT') === true;
}
