import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import { z } from 'zod';
import { base64, type Etcd, rangeSchema, txnSchema, under } from './etcd.ts';

// Under the prefix:
//   now/leader                  the leader's URL, under its lease
//   now/written                 a new id at every write, so one key tells whether anything has changed
//   standbys/<lease>            the revision of `written` that a standby's edge follows
//   documents/<name>            a file of the home in gzip, or where that is too large, the id of its parts
//   parts/<name>/<id>/<number>

/** etcd takes 1.5 MiB in a request. */
const PART_BYTES = 1 << 20;
const GZIP_MARK = 0x1f;

type Entry = z.output<typeof rangeSchema>['kvs'][number];

export interface Standing {
  leader: { url: string; lease: string | undefined; since: string } | undefined;
  /** The revision and the id of the latest write. */
  written: { revision: string; id: string };
}

/** One fleet's keys in etcd. */
export class Store {
  readonly #etcd: Etcd;
  readonly #prefix: string;

  constructor(etcd: Etcd, prefix: string) {
    this.#etcd = etcd;
    this.#prefix = prefix;
  }

  async look(): Promise<Standing> {
    const { kvs } = await this.#range(this.#under('now/'));
    const [leader, written] = ['leader', 'written'].map((name) =>
      kvs.find(({ key }) => key === `${this.#prefix}now/${name}`),
    );
    return {
      leader: leader && { url: String(leader.value), lease: leader.lease, since: leader.create_revision },
      written: { revision: written?.mod_revision ?? '0', id: String(written?.value ?? '') },
    };
  }

  watch(signal: AbortSignal, onNews: () => void): Promise<void> {
    return this.#etcd.watch(`${this.#prefix}now/`, signal, onNews);
  }

  /** The next look tells who has won, which also holds where the answer to this is lost. */
  async campaign(url: string, lease: string): Promise<void> {
    const key = this.#key('now/leader');
    const compare = [{ key, target: 'CREATE', result: 'EQUAL', create_revision: '0' }];
    const success = [
      { request_put: { key, value: base64(url), lease } },
      { request_delete_range: { key: this.#key(`standbys/${lease}`) } },
    ];
    await this.#etcd.call('kv/txn', { compare, success }, txnSchema);
  }

  async acknowledge(lease: string, revision: string): Promise<void> {
    await this.#etcd.call(
      'kv/put',
      { key: this.#key(`standbys/${lease}`), value: base64(revision), lease },
      z.unknown(),
    );
  }

  async allFollow(revision: string): Promise<boolean> {
    const { kvs } = await this.#range(this.#under('standbys/'));
    return kvs.every(({ value }) => Number(String(value)) >= Number(revision));
  }

  /** The documents' names, each with the revision of its last change, and a way to read them as they were then. */
  async list(): Promise<{ versions: Map<string, string>; read(name: string): Promise<string> }> {
    const { header, kvs } = await this.#range({ ...this.#under('documents/'), keys_only: true });
    const nameOf = ({ key }: Entry): string => key.slice(`${this.#prefix}documents/`.length);
    const valueAt = async (keys: object): Promise<Buffer> =>
      Buffer.concat(
        (await this.#range({ ...keys, revision: header.revision })).kvs.map(({ value }) => value),
      );
    return {
      versions: new Map(kvs.map((entry) => [nameOf(entry), entry.mod_revision])),
      read: async (name) => {
        const head = await valueAt({ key: this.#key(`documents/${name}`) });
        const packed =
          head[0] === GZIP_MARK ? head : await valueAt(this.#under(`parts/${name}/${String(head)}/`));
        return String(await promisify(gunzip)(packed));
      },
    };
  }

  /** The transactions that store a document. Only the last makes any of it visible. */
  async putting(name: string, text: string): Promise<object[][]> {
    const packed = await promisify(gzip)(text);
    const put = (key: string, value: Buffer | string): object => ({
      request_put: { key: this.#key(key), value: base64(value) },
    });
    const all = this.#under(`parts/${name}/`);
    if (packed.length <= PART_BYTES)
      return [[put(`documents/${name}`, packed), { request_delete_range: all }]];
    const id = randomUUID();
    const kept = this.#under(`parts/${name}/${id}/`);
    const parts = Array.from({ length: Math.ceil(packed.length / PART_BYTES) }, (_, index) => [
      put(
        `parts/${name}/${id}/${String(index).padStart(6, '0')}`,
        packed.subarray(index * PART_BYTES, (index + 1) * PART_BYTES),
      ),
    ]);
    const earlier = [
      { key: all.key, range_end: kept.key },
      { key: kept.range_end, range_end: all.range_end },
    ];
    return [
      ...parts,
      [put(`documents/${name}`, id), ...earlier.map((keys) => ({ request_delete_range: keys }))],
    ];
  }

  /** The transaction that removes a document, or without a name all of them. */
  removing(name?: string): object[] {
    const ranges =
      name === undefined
        ? [this.#under('documents/'), this.#under('parts/')]
        : [{ key: this.#key(`documents/${name}`) }, this.#under(`parts/${name}/`)];
    return ranges.map((keys) => ({ request_delete_range: keys }));
  }

  /**
   * Takes effect only while the leader elected at `since` leads, and only straight after the write at revision
   * `after`. So a try that was given up for lost cannot land on a later write. Gives the revision, or undefined.
   */
  async write(changes: object[], id: string, since: string, after: string): Promise<string | undefined> {
    const [leader, written] = [this.#key('now/leader'), this.#key('now/written')];
    const transaction = {
      compare: [
        { key: leader, target: 'CREATE', result: 'EQUAL', create_revision: since },
        { key: written, target: 'MOD', result: 'EQUAL', mod_revision: after },
      ],
      success: [...changes, { request_put: { key: written, value: base64(id) } }],
      failure: [{ request_range: { key: written } }],
    };
    const { header, succeeded, responses } = await this.#etcd.call('kv/txn', transaction, txnSchema);
    if (succeeded) return header.revision;
    // An earlier try, whose answer was lost, may have done it.
    const [latest] = responses[0]?.response_range?.kvs ?? [];
    return String(latest?.value) === id ? latest?.mod_revision : undefined;
  }

  #range(request: object): Promise<z.output<typeof rangeSchema>> {
    return this.#etcd.call('kv/range', request, rangeSchema);
  }

  #key(name: string): string {
    return base64(this.#prefix + name);
  }

  #under(directory: string): ReturnType<typeof under> {
    return under(this.#prefix + directory);
  }
}
