import { readFileSync } from 'node:fs';
import { endianness } from 'node:os';
import type { Address } from '../base/address.ts';
import { ifExists } from '../base/files.ts';

const STATES: Record<string, TcpSocket['state']> = { '01': 'established', '0A': 'listening' };

export interface TcpSocket {
  local: Address;
  remote: Address;
  state: 'established' | 'listening' | 'other';
  /** 0 for the server's end of a connection that it has not accepted yet. */
  inode: number;
}

/** The IPv4 sockets of this network namespace. */
export function tcpSockets(): TcpSocket[] {
  const table = ifExists(() => readFileSync('/proc/net/tcp', 'utf8')) ?? '';
  return table
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => {
      const [, local = '', remote = '', state = '', , , , , , inode] = line.trim().split(/\s+/);
      return {
        local: parseAddress(local),
        remote: parseAddress(remote),
        state: STATES[state] ?? 'other',
        inode: Number(inode),
      };
    });
}

function parseAddress(field: string): Address {
  const [host = '', port = ''] = field.split(':');
  const octets = Buffer.from(host, 'hex');
  return {
    host: (endianness() === 'LE' ? octets.reverse() : octets).join('.'),
    port: Number.parseInt(port, 16),
  };
}
