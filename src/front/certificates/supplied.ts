import { X509Certificate } from 'node:crypto';
import { GearError, messageOf } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { readHostFiles } from './host-files.ts';
import { covers, namesOf, type Pair, readPair } from './pair.ts';
import type { Certificate, CertificateStore } from './store.ts';

/** The texts of PEM files, or their paths on this host. */
export type Supply = { certificate: string; key: string } | { certificate_path: string; key_path: string };

/** An app's release groups: their apps, and a domain such as a later one would get. */
export interface Dependents {
  apps: string[];
  coming: string[];
}

/** The certificates that users bring. One call at a time. */
export class Supplied {
  readonly #store: CertificateStore;
  readonly #domainsOf: (app: string) => string[];
  /** By id: the texts of its files as they were last taken. */
  readonly #taken = new Map<string, string>();
  readonly #faults = new Map<string, string>();

  constructor(store: CertificateStore, domainsOf: (app: string) => string[]) {
    this.#store = store;
    this.#domainsOf = domainsOf;
  }

  /** It takes the place of each supplied one that has no other names. */
  async add(app: string, supply: Supply, groups: string[] | undefined): Promise<void> {
    const uploaded = 'certificate' in supply;
    const [chain, key] = uploaded ? [supply.certificate, supply.key] : await readHostFiles(supply);
    const origin = uploaded ? ({ source: 'upload' } as const) : ({ source: 'files', ...supply } as const);
    const pair = await this.#pairFor(app, chain, key);
    const earlier = this.#store.all.filter((each) => each.app === app && each.origin.source !== 'acme');
    const { leaf } = await this.#store.add({ app, groups, origin, ...pair });
    const isCovered = (name: string): boolean => namesOf(leaf).includes(name) || covers(leaf, name);
    await this.#store.remove(earlier.filter((each) => namesOf(each.leaf).every(isCovered)));
  }

  /** Sets the groups of each supplied one that `edit` has another list for. */
  async regroup(edit: (certificate: Certificate) => string[] | undefined): Promise<void> {
    for (const certificate of this.#store.all.filter(({ origin }) => origin.source !== 'acme')) {
      const groups = edit(certificate);
      if (String(groups ?? '') !== String(certificate.groups ?? ''))
        await this.#store.put({ ...certificate, groups });
    }
  }

  /** Takes each pair of files that has changed and is good. Returns whether there was one. */
  async reload(): Promise<boolean> {
    let changed = false;
    for (const certificate of this.#store.all) {
      const { id, app } = certificate;
      try {
        if (await this.#reloadOne(certificate)) changed = true;
        this.#faults.delete(id);
      } catch (error) {
        const fault = messageOf(error);
        if (this.#faults.get(id) !== fault) log(`Certificate ${id} of ${app} stays as it was: ${fault}`);
        this.#faults.set(id, fault);
      }
    }
    return changed;
  }

  /** Why its files, as they are now, are not served. */
  faultOf(certificate: Certificate | undefined): string | undefined {
    return certificate && this.#faults.get(certificate.id);
  }

  async #reloadOne(certificate: Certificate): Promise<boolean> {
    const { id, app, origin } = certificate;
    if (origin.source !== 'files') return false;
    const texts = await readHostFiles(origin);
    if (this.#taken.get(id) === texts.join()) return false;
    const pair = await this.#pairFor(app, ...texts).catch((cause: unknown) => {
      const paths = [...new Set([origin.certificate_path, origin.key_path])].join(' and ');
      throw new Error(`${paths} cannot be used. ${messageOf(cause)}`);
    });
    const changed = pair.chain !== certificate.chain;
    if (changed) {
      await this.#store.put({ ...certificate, ...pair });
      log(`Reloaded certificate ${id} of ${app} from ${origin.certificate_path}.`);
    }
    this.#taken.set(id, texts.join());
    return changed;
  }

  async #pairFor(app: string, chain: string, key: string): Promise<Pair> {
    const pair = await readPair(chain, key);
    const leaf = new X509Certificate(pair.chain);
    const domains = this.#domainsOf(app);
    if (domains.some((domain) => covers(leaf, domain))) return pair;
    throw new GearError(
      'invalid_input',
      `The certificate is for ${namesOf(leaf).join(', ') || 'no host name'}, and ${app} has only ${domains.join(', ')}.`,
      `Add the domain first: gear domains add DOMAIN -a ${app}`,
    );
  }
}
