import { createServer } from 'node:net';
import { hasErrno } from '../../base/errors.ts';
import { sinceBoot } from '../../base/time.ts';
import { type Driver, edgeFailed, type Server, type Site } from '../driver.ts';
import { addressIn } from '../places.ts';
import { changeConfig, readConfig } from './config-file.ts';
import { fingerprint, frontendOf, hasSite, withoutSite, withSite } from './config-text.ts';
import { Master, type Row } from './master.ts';
import { entriesOf, setServers } from './servers.ts';
import type { HaproxySettings } from './settings.ts';

/** While a reload fails for a port that is taken, HAProxy takes no connections. So the same one is seldom tried. */
const RELOAD_AGAIN_MS = 300_000;

/** An app as a backend of HAProxy. Its servers change through the runtime API, and the file is kept in step. */
export class Haproxy implements Driver {
  readonly program: string;
  readonly lagMs = 0;
  readonly #id: string;
  readonly #settings: HaproxySettings;
  readonly #master: Master;
  #refused: { text: string; worker: string; until: number; error: unknown } | undefined;

  constructor(id: string, settings: HaproxySettings) {
    this.program = settings.config;
    this.#id = id;
    this.#settings = settings;
    this.#master = new Master(settings.master);
  }

  async apply(site: Site): Promise<void> {
    const render = (text: string): string => withSite(text, this.#id, this.#settings, site);
    // The servers come first: a fault in the file must not keep requests going to a gear that is about to stop.
    const current = await this.#setServers(site).catch(async (error: unknown) => {
      // An HAProxy that is down must find the right gears in its file when it starts.
      if (hasSite(await readConfig(this.#settings.config), this.#id)) await this.#edit(render);
      throw error;
    });
    if (current) return this.#edit(render);
    await this.#checkPort();
    await this.#reload(render, async () => {
      if (await this.#setServers(site)) return;
      throw edgeFailed(
        `HAProxy does not load ${this.#settings.config}.`,
        'Give --config the file that it is started with.',
      );
    });
  }

  async remove(): Promise<void> {
    const render = (text: string): string => withoutSite(text, this.#id, this.#settings);
    const { worker } = await this.#master.processes().catch(async (error: unknown) => {
      await this.#edit(render);
      throw error;
    });
    const running = (await this.#master.stat(worker, this.#id)).length > 0;
    await (running ? this.#reload(render) : this.#edit(render));
  }

  async inFlight(server: Server): Promise<number> {
    const names = entriesOf(server).map(({ name }) => name);
    const rows = [...(await this.#workers()).values()].flat();
    return rows
      .filter(({ svname = '' }) => names.includes(svname))
      .reduce((sum, { scur, qcur }) => sum + Number(scur) + Number(qcur), 0);
  }

  /** One by one, since an old worker takes no orders about its servers. */
  async cut(server: Server): Promise<void> {
    const marks = entriesOf(server).map(({ name }) => ` be=${this.#id} srv=${name} `);
    for (const worker of (await this.#workers()).keys())
      for (const line of (await this.#master.tell(worker, 'show sess')).split('\n'))
        if (marks.some((mark) => line.includes(mark)))
          await this.#master.tell(worker, `shutdown session ${line.split(':', 1)[0]}`);
  }

  /** Returns whether the worker in charge now has all of the site. */
  async #setServers(site: Site): Promise<boolean> {
    const { worker } = await this.#master.processes();
    const rows = await this.#master.stat(worker, this.#id);
    if (rows.length > 0) await setServers(this.#master, worker, this.#id, rows, site.servers);
    return rows[0]?.iid === String(fingerprint(this.#id, site));
  }

  /** The backend's rows in each worker, with those that a reload has replaced. */
  async #workers(): Promise<Map<string, Row[]>> {
    const { worker, old } = await this.#master.processes();
    const found = new Map([[worker, await this.#master.stat(worker, this.#id)]]);
    for (const pid of old) {
      try {
        found.set(pid, await this.#master.stat(pid, this.#id));
      } catch (error) {
        if (!(await this.#master.outlives(pid))) throw error;
      }
    }
    return found;
  }

  async #edit(render: (text: string) => string): Promise<void> {
    const text = await readConfig(this.#settings.config);
    const nothing = (): Promise<void> => Promise.resolve();
    if (render(text) !== text)
      await changeConfig(this.#settings.config, render, { load: nothing, loadBack: nothing });
  }

  async #reload(render: (text: string) => string, confirm?: () => Promise<void>): Promise<void> {
    const master = this.#master;
    const theirs = async (): Promise<{ text: string; worker: string }> => ({
      text: withoutSite(await readConfig(this.#settings.config), this.#id, this.#settings),
      worker: (await master.processes()).worker,
    });
    const [refused, now] = [this.#refused, await theirs()];
    if (refused?.text === now.text && refused.worker === now.worker && sinceBoot() < refused.until)
      throw refused.error;
    let tried = false;
    const load = async (): Promise<void> => {
      tried = true;
      await master.reload();
      await confirm?.();
    };
    try {
      await changeConfig(this.#settings.config, render, { load, loadBack: () => master.reload() });
    } catch (error) {
      if (tried) this.#refused = { ...(await theirs()), until: sinceBoot() + RELOAD_AGAIN_MS, error };
      throw error;
    }
  }

  /** HAProxy would share the port with another of its own frontends, or stop listening for seconds as it tried for it. */
  async #checkPort(): Promise<void> {
    const { listen } = this.#settings;
    const address = listen && addressIn(listen);
    const { worker } = await this.#master.processes();
    if (!address || (await this.#master.stat(worker, frontendOf(this.#settings))).length > 0) return;
    const error = await new Promise((resolve) => {
      const trial = createServer().on('error', resolve);
      trial.listen(address.port, address.host || '0.0.0.0', () => trial.close(resolve));
    });
    if (hasErrno(error, 'EADDRINUSE'))
      throw edgeFailed(
        `Something listens on ${listen} already.`,
        "Choose another address. If it is a frontend of HAProxy's, name it with --frontend in place of --listen.",
      );
  }
}
