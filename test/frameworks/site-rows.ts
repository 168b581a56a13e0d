import { expect } from 'vitest';

const FOR_EVER = 'public, max-age=31536000, immutable';

/** Checks what the file server does for any built site. `page` is the path of its home page. */
export async function expectServedAsSite(app, visitor, output, page = '/') {
  expect(output).not.toMatch(/ ! {2}/);
  expect((await visitor.get(page)).headers['cache-control']).toContain('max-age=0');
  const { assets } = await visitor.load(page);
  const [largest] = [...assets].sort(([, a], [, b]) => b.length - a.length)[0];
  expect((await app.request(largest, { headers: { 'Accept-Encoding': 'gzip, br' } })).headers).toMatchObject({
    'content-encoding': 'br',
    'cache-control': FOR_EVER,
  });
  expect((await app.request(`${page}missing.js`)).status).toBe(404);
}

/** A row for a template of create-vite, whose script starts in the file `entry`. */
export function viteRow(name, template, entry) {
  return {
    name: `Vite (${name})`,
    generate: `npx create-vite@9.4.1 . --template ${template} --no-interactive`,
    files: (version, read) => ({ [entry]: withTitle(read(entry), version) }),
    plan: ['Vite, node cartridge', 'the files in dist/, with index.html for deep links'],
    deepLink: ['/orders/7', 'version-one'],
    more: expectServedAsSite,
  };
}

/** A script that also sets the page's title to `version`. */
export function withTitle(script, version) {
  return `${script.replace(/\ndocument\.title = .*\n$/, '')}\ndocument.title = '${version}';\n`;
}
