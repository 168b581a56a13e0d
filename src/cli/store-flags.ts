import type { Command } from 'commander';
import { GearError } from '../base/errors.ts';
import type { StoreOptions } from '../director/standby/etcd.ts';
import { staysOnHost } from '../protocol/trust.ts';
import { parseHost } from './address-option.ts';
import { wholeNumber } from './arguments.ts';

export interface StoreFlags {
  store?: string;
  storeCa?: string;
  storeCert?: string;
  storeKey?: string;
  lease?: number;
  advertise?: string;
  allowPlainText?: boolean;
}

const STORE = /^etcd(s?):\/\/(?:([\w.-]+)@)?([^/@]+)(\/[\w./-]*)?$/i;
const MEMBER = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

export function withStoreFlags(command: Command): Command {
  return command
    .optionsGroup('Standby directors:')
    .option(
      '--store <url>',
      'share state and elect a leader through etcds://[USER@]HOST:PORT,.../PREFIX, or etcd:// without TLS; a password is read from GEAR_STORE_PASSWORD',
    )
    .option('--store-ca <file>', "the authority of etcd's certificates (default: this host's own)")
    .option('--store-cert <file>', 'a client certificate for etcd')
    .option('--store-key <file>', 'its key')
    .option(
      '--lease <seconds>',
      'how long a silent leader keeps its place (default: 10)',
      wholeNumber(3, 300),
    )
    .option(
      '--advertise <host>',
      "the address that standbys give as this leader's (default: that of --listen)",
      parseHost,
    );
}

export function storeOf(flags: StoreFlags, password: string | undefined): StoreOptions | undefined {
  const { store, storeCa: ca, storeCert: cert, storeKey: key, lease, advertise } = flags;
  if (store === undefined) {
    if ([ca, cert, key, lease, advertise].every((flag) => flag === undefined)) return undefined;
    throw usage(
      '--store-ca, --store-cert, --store-key, --lease and --advertise are for a --store.',
      'Add one, or leave them out.',
    );
  }
  const [, s, user, list = '', path = ''] = STORE.exec(store.trim()) ?? [];
  const secure = Boolean(s);
  const members = list.split(',').map((member) => {
    const [, bracketed, plain, port = '2379'] = MEMBER.exec(member.trim()) ?? [];
    const host = bracketed ?? plain;
    if (host && Number(port) > 0 && Number(port) <= 65_535) return { host, port: Number(port) };
    // It is not quoted: it may have a password in it.
    throw usage(
      'The URL of the store is not valid.',
      'Write it like etcds://10.0.0.5:2379,10.0.0.6:2379/gearshift. A password goes in GEAR_STORE_PASSWORD.',
    );
  });
  if ((user === undefined) !== (password === undefined))
    throw usage(
      'A user in the URL of the store and GEAR_STORE_PASSWORD go together.',
      'Give both, or neither.',
    );
  if ((cert === undefined) !== (key === undefined))
    throw usage('--store-cert and --store-key go together.', 'Give both, or neither.');
  if (!secure && (ca ?? cert) !== undefined)
    throw usage('Certificates are for a store with TLS.', 'Begin its URL with etcds://.');
  if (!secure && !flags.allowPlainText && !members.every(({ host }) => staysOnHost(host)))
    throw new GearError(
      'tls_required',
      "etcd:// is plain text, and the store gets the apps' environments and the director's key.",
      'Use etcds://. On a network that you trust, give --allow-plain-text.',
    );
  return {
    members,
    prefix: `/${path.split('/').filter(Boolean).join('/') || 'gearshift'}/`,
    tls: secure ? { ca, cert, key } : undefined,
    login: user === undefined || password === undefined ? undefined : { name: user, password },
    leaseSeconds: lease ?? 10,
  };
}

function usage(message: string, hint: string): GearError {
  return new GearError('usage', message, hint);
}
