// @module-tag heavy
import { expect } from 'vitest';
import { nextPages, nextServer } from './next-files.ts';
import { expectNoNotice, expectVisitorSeen, HTTPS_FLAGS, SECURE_ORIGIN } from './proxy.ts';
import { tryFrameworks } from './trial.ts';

const BARE =
  '--js --app --no-src-dir --no-tailwind --no-eslint --import-alias "@/*" --use-npm --skip-install';
const withStart = (read, start) => {
  const json = JSON.parse(read('package.json'));
  return JSON.stringify({ ...json, scripts: { ...json.scripts, start } });
};
const javaScriptPages = (version) => ({
  ...nextPages(version, 'js'),
  'app/layout.js': null,
  'app/page.js': null,
});

tryFrameworks(
  [
    {
      name: 'Next.js 16',
      generate: 'npx create-next-app@16.4.3 . --yes --skip-install',
      files: (version) => ({ ...nextPages(version, 'ts'), ...nextServer('', 'proxy') }),
      plan: ['Next.js', 'next start -H "$HOST"'],
      ...serverChecks(''),
    },
    {
      name: 'Next.js 15 standalone, with basePath and distDir,',
      generate: `npx create-next-app@15.5.28 . --yes --no-turbopack ${BARE}`,
      files: (version) => ({
        ...javaScriptPages(version),
        ...nextServer('/store', 'middleware'),
        'next.config.mjs': "export default { output: 'standalone', basePath: '/store', distDir: 'build' };",
      }),
      plan: ['node build/standalone/server.js'],
      page: '/store',
      ...serverChecks('/store'),
    },
    {
      name: 'Next.js 14, with a fixed port,',
      generate: `npx create-next-app@14.2.35 . ${BARE}`,
      files: (version, read) => ({
        ...javaScriptPages(version),
        ...nextServer('', 'middleware'),
        'package.json': withStart(read, 'NODE_OPTIONS=--no-deprecation next start -p 3000'),
      }),
      plan: ['next start -H "$HOST"'],
      ...serverChecks(''),
    },
    {
      name: 'Next.js 16 export',
      generate: `npx create-next-app@16.4.3 . --yes ${BARE}`,
      files: (version) => ({
        ...javaScriptPages(version),
        'next.config.mjs': "export default { output: ['ex', 'port'].join('') };",
      }),
      plan: ['the files in out/'],
      deepLink: ['/shop/tea', 'Green tea'],
    },
  ],
  HTTPS_FLAGS,
);

function serverChecks(base) {
  return {
    deepLink: [`${base}/shop/tea`, 'Green tea'],
    form: `${base}/order`,
    oldForm: true,
    async more(app, visitor, output) {
      expectNoNotice(output);
      expect((await visitor.get(`${base}/hours.txt`)).body).toBe('Nine to five');
      expect((await visitor.get(`${base}/fetched`)).body).toBe('Nine to five');
      const secure = await expectVisitorSeen(app, visitor, `${base}/whoami`);
      await expectOwnOrigin(visitor.origin, base, (path) => visitor.get(path, {}, 0));
      await expectOwnOrigin(SECURE_ORIGIN, base, secure);
      // These write to the build's directory, which the next push must not take for data.
      expect((await visitor.get(`${base}/refresh`, { method: 'POST' })).body).toBe('done');
      expect((await visitor.get(`${base}/clock`)).body).toContain('Cached');
      const image = await visitor.get(`${base}/_next/image?w=64&q=75&url=${base}/favicon.ico`);
      expect(image.status).toBe(200);
    },
    afterSecond: expectNoNotice,
  };
}

async function expectOwnOrigin(origin, base, get) {
  const redirect = async (path) => new URL((await get(base + path)).headers.location, origin).href;
  expect(await redirect('/old')).toBe(`${origin}${base}/shop/tea`);
  expect(await redirect('/account')).toBe(
    `${origin}${base}/login?back=${encodeURIComponent(`${origin}${base}/account`)}`,
  );
  expect((await get(`${base}/alias`)).body).toContain('Green tea');
}
