import { setTimeout } from 'node:timers/promises';
import { expect } from 'vitest';

const BOUNDARY = 'gearshift-form';
const MOST_VISITS = 100_000;

/** Asks for an app's pages as a browser with no JavaScript would: it keeps cookies, and follows redirects. */
export class Visitor {
  cookies = new Map();

  constructor(app) {
    this.app = app;
    this.origin = `http://${app.host}:${app.sandbox.httpPort}`;
  }

  async get(path, { method = 'GET', headers = {}, ...rest } = {}, redirects = 5) {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const answer = await this.app.request(path, {
      method,
      ...rest,
      headers: {
        Host: new URL(this.origin).host,
        Accept: 'text/html,*/*',
        ...(cookie && { Cookie: cookie }),
        ...headers,
      },
    });
    for (const line of answer.headers['set-cookie'] ?? [])
      this.cookies.set(.../^([^=]+)=([^;]*)/.exec(line).slice(1));
    if (!answer.headers.location || redirects === 0) return answer;
    const next = new URL(answer.headers.location, this.origin + path);
    expect(next.origin, `the redirect from ${path}`).toBe(this.origin);
    return this.get(next.pathname + next.search, {}, redirects - 1);
  }

  /** A page with its scripts and styles, all of which must be there. `text` is all of them together. */
  async load(path) {
    const page = await this.get(path);
    expect(page.status, `${path}: ${page.body.slice(0, 500)}`).toBe(200);
    const assets = new Map();
    for (const url of assetsOf(page.body, path)) {
      const asset = await this.get(url, { headers: { Accept: '*/*' } });
      expect(asset.status, url).toBe(200);
      expect(asset.headers['content-type'], url).toMatch(/javascript|css/);
      assets.set(url, asset.body);
    }
    return { assets, text: [page.body, ...assets.values()].join('\n').replaceAll('<!-- -->', '') };
  }

  /** Fills in the first form of a page, and returns the page that it leads to. */
  async submit(path, values, loaded?) {
    const page = loaded ?? (await this.get(path)).body;
    const form = /<form\b[^>]*>.*?<\/form>/s.exec(page)?.[0];
    expect(form, `a form at ${path}: ${page.slice(0, 500)}`).toBeDefined();
    const { action, enctype } = attributesOf(/^<[^>]*>/.exec(form)[0]);
    const hidden = tags(form, 'input').filter(({ type }) => type === 'hidden');
    const fields = [...hidden.map(({ name, value = '' }) => [name, value]), ...Object.entries(values)];
    const target = new URL(action ?? '', this.origin + path);
    expect(target.origin, "the form's action").toBe(this.origin);
    const parts = fields.map(
      ([name, value]) =>
        `--${BOUNDARY}\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`,
    );
    const [type, body] =
      enctype === 'multipart/form-data'
        ? [`${enctype}; boundary=${BOUNDARY}`, `${parts.join('')}--${BOUNDARY}--\r\n`]
        : ['application/x-www-form-urlencoded', new URLSearchParams(fields).toString()];
    const headers = { 'Content-Type': type, Origin: this.origin, Referer: this.origin + path };
    const answer = await this.get(target.pathname + target.search, { method: 'POST', headers, body });
    expect(answer.status, answer.body.slice(0, 500)).toBe(200);
    return answer.body.replaceAll('<!-- -->', '');
  }
}

/** The paths of the scripts and styles that a page loads from its own host. */
export function assetsOf(html, path) {
  const links = tags(html, 'link').filter(({ rel }) => /^(stylesheet|modulepreload)$/.test(rel));
  const imports = [...html.matchAll(/\bimport\("([./][^"]+)"\)/g)].map(([, url]) => url);
  const base = new URL(tags(html, 'base')[0]?.href ?? '', `http://own.localhost${path}`);
  const urls = [...tags(html, 'script').map(({ src }) => src), ...links.map(({ href }) => href), ...imports]
    .filter(Boolean)
    .map((url) => new URL(url, base))
    .filter(({ hostname }) => hostname.endsWith('.localhost'));
  return [...new Set(urls.map(({ pathname, search }) => pathname + search))];
}

/** Asks for a page over and over, on two connections, and retries nothing. It pauses so that builds get the CPU. */
export function keepVisiting(app, path) {
  let stopping = false;
  const load = {
    served: 0,
    failures: [],
    async stop() {
      stopping = true;
      await Promise.all(loops);
    },
  };
  const loops = [0, 1].map(async () => {
    for (let visits = 0; !stopping && visits < MOST_VISITS; visits++) {
      const outcome = await app.request(path).then(({ status }) => status, String);
      if (outcome === 200) load.served++;
      else load.failures.push(outcome);
      await setTimeout(100);
    }
  });
  return load;
}

function tags(html, name) {
  return [...html.matchAll(new RegExp(`<${name}\\b[^>]*>`, 'gi'))].map(([tag]) => attributesOf(tag));
}

function attributesOf(tag) {
  const entities = { amp: '&', quot: '"', lt: '<', gt: '>', '#x27': "'", '#39': "'" };
  return Object.fromEntries(
    [...tag.matchAll(/([\w:-]+)=(?:"([^"]*)"|'([^']*)'|([^\s>]+))/g)].map(([, name, ...values]) => [
      name.toLowerCase(),
      values
        .find((value) => value !== undefined)
        .replace(/&(#?\w+);/g, (all, entity) => entities[entity] ?? all),
    ]),
  );
}
