import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { succeeded, useAgent } from '../support/agent.ts';
import { assetsOf, keepVisiting, Visitor } from './visitor.ts';

// Every framework goes through the same trial. A row of the table has:
//   name       the framework, and the variant
//   generate   a shell script that makes the project in the current directory with the framework's own tool, pinned
//   files      (version, read) => the files to add or change. They put `version` in the page and in one of its assets.
//   plan       texts that the first push must print
//   page       the path of that page, by default /
//   deepLink   [path, text]
//   form       the path of a page whose form has a field `name`, and leads to a page that says "Thanks NAME"
//   oldForm    true where the first version's form must still work when it is posted to the second
//   oldAssets  false where assets have no hash in their names, so that a new version replaces them
//   config     the app's options
//   more       (app, visitor, output of the first push) => further checks of the first version
//   afterSecond  (output of the second push) => further checks

/** Declares a test for each row, on one agent at its default settings. */
export function tryFrameworks(rows, flags = []) {
  const { create } = useAgent({ usesRegistry: true, flags });
  for (const row of rows)
    test(`a stock ${row.name} project deploys, is replaced under load and rolls back`, {
      timeout: 1_500_000,
    }, async () => {
      const app = await create({}, row.config ?? {}, row.generate && (await generated(row.generate)));
      expect(await trial(row, app)).toEqual([]);
    });
}

/** Returns the requests that were lost. */
async function trial(
  { files, plan, page = '/', deepLink, form, oldAssets = true, oldForm, more, afterSecond },
  app,
) {
  const visitor = new Visitor(app);
  const { output } = await app.release(await files('version-one', app.read));
  for (const text of plan) expect(output).toContain(text);

  const first = await visitor.load(page);
  expect(first.text).toContain('version-one');
  expect(first.assets.size).toBeGreaterThan(0);
  expect(await visitor.load(deepLink[0])).toHaveProperty('text', expect.stringContaining(deepLink[1]));
  if (form) await expectFormPost(visitor, form);
  await more?.(app, visitor, output);

  const oldPage = oldForm && (await visitor.get(form)).body;
  const load = keepVisiting(app, page);
  try {
    const second = await app.release(await files('version-two', app.read));
    expect(second.output).not.toContain('Installing dependencies');
    expect((await visitor.load(page)).text).toContain('version-two');
    if (oldForm) await expectFormPost(visitor, form, oldPage);
    await afterSecond?.(second.output);
    if (oldAssets) await expectOldAssets(visitor, page, first.assets);
    succeeded(await app.gear('rollback'));
    expect((await visitor.load(page)).text).toContain('version-one');
  } finally {
    await load.stop();
  }
  expect(load.served).toBeGreaterThan(0);
  return load.failures;
}

async function expectFormPost(visitor, path, loaded?) {
  expect(await visitor.submit(path, { name: 'Ada' }, loaded)).toContain('Thanks Ada');
}

async function expectOldAssets(visitor, page, assets) {
  const current = assetsOf((await visitor.get(page)).body, page);
  expect([...assets.keys()].filter((path) => !current.includes(path))).not.toEqual([]);
  for (const [path, body] of assets) expect((await visitor.get(path)).body, path).toBe(body);
}

/** Runs a generator once for each machine, and returns the project's directory. */
export async function generated(script) {
  const directory = join(
    tmpdir(),
    'gearshift-projects',
    createHash('sha256').update(script).digest('hex').slice(0, 16),
  );
  if (existsSync(directory)) return directory;
  const draft = join(`${directory}-${process.pid}`, 'app');
  mkdirSync(draft, { recursive: true });
  try {
    const env = { CI: 'true', npm_config_yes: 'true', NODE_EXTRA_CA_CERTS: process.env.REGISTRY_CA_CERTS };
    await execa('bash', ['-ec', script], { cwd: draft, env, stdin: 'ignore' });
    for (const name of ['.git', 'node_modules']) rmSync(join(draft, name), { recursive: true, force: true });
    if (!existsSync(directory)) renameSync(draft, directory);
  } finally {
    rmSync(join(draft, '..'), { recursive: true, force: true });
  }
  return directory;
}
