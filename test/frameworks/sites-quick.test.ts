// @module-tag slow
import { expect } from 'vitest';
import { expectServedAsSite, viteRow } from './site-rows.ts';
import { tryFrameworks } from './trial.ts';

// Vite copies this file as it is, beside the files that it names by their hashes.
const FONT = 'assets/Inter-SemiBold.woff2';
const row = viteRow('vanilla', 'vanilla', 'src/main.js');
let askForFirstScript;

tryFrameworks([
  {
    ...row,
    files: (version, read) => ({ ...row.files(version, read), [`public/${FONT}`]: version }),
    more: expectOnlyHashedImmutable,
    afterSecond: expectOldScriptImmutable,
  },
]);

async function expectOnlyHashedImmutable(app, visitor, output) {
  await expectServedAsSite(app, visitor, output);
  expect((await app.request(`/${FONT}`)).headers['cache-control']).toContain('max-age=0');
  const [script] = (await visitor.load('/')).assets.keys();
  askForFirstScript = () => app.request(script);
}

/** The second version lacks it, so the router sends it. */
async function expectOldScriptImmutable() {
  expect((await askForFirstScript()).headers['cache-control']).toContain('immutable');
}
