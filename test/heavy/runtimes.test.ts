// @module-tag heavy
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { NODE_APP, needs, succeeded, useAgent } from '../support/agent.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { directoryWith } from '../support/temp.ts';

// Real releases from the npm registry.

const ADDON = `#include <node_api.h>
#include <node_version.h>
NAPI_MODULE_INIT() {
  napi_value version;
  napi_create_string_utf8(env, NODE_VERSION, NAPI_AUTO_LENGTH, &version);
  return version;
}
`;

/** An app whose one dependency is compiled at its install, and exports the version of the headers. */
function withAddon() {
  const source = directoryWith({
    'package/package.json': '{"name": "addon", "version": "1.0.0", "main": "build/Release/addon.node"}',
    'package/binding.gyp': '{"targets": [{"target_name": "addon", "sources": ["addon.c"]}]}',
    'package/addon.c': ADDON,
  });
  return {
    ...NODE_APP,
    'package.json': '{"dependencies": {"addon": "file:addon.tgz"}}',
    'addon.tgz': execFileSync('tar', ['cz', 'package'], { cwd: source }),
  };
}

describe.runIf(canIsolate() && needs('a compiler', ['g++', '--version']))('under isolation', () => {
  const etc = usePrivateEtc();
  const { deploy } = useAgent({ usesRegistry: true, start: (box) => etc.startAgent(box, '--isolate') });

  test('an addon is built again for each Node, with its own headers, and the app cannot change that Node', {
    timeout: 900_000,
  }, async () => {
    const versions = (app) => app.evaluate("return `${process.version} ${require('addon')}`");
    const app = await deploy({ ...withAddon(), '.nvmrc': '22.22.0' });
    expect(await versions(app)).toBe('v22.22.0 v22.22.0');
    expect(succeeded(await app.gear('run', '--', 'npx', '--call', 'node --version')).stdout).toBe('v22.22.0');
    const writing =
      "try { fs.writeFileSync(`${process.execPath}.new`, '') } catch ({ code }) { return code }";
    expect(await app.evaluate(writing)).toBe('EACCES');

    await app.release({ '.nvmrc': null });
    expect(await versions(app)).toBe(`${process.version} ${process.version}`);
    succeeded(await app.gear('rollback'));
    expect(await versions(app)).toBe('v22.22.0 v22.22.0');
  });

  test('a Deno app starts with no download, and its data outlives a deploy', {
    timeout: 900_000,
  }, async () => {
    const main = (word) => `import ms from 'npm:ms@2.1.3';
const store = await Deno.openKv();
await store.atomic().sum(['starts'], 1n).commit();
Deno.serve(async () => new Response(\`${word} \${ms(1000)} \${(await store.get(['starts'])).value}\`));
`;
    const app = await deploy({
      'deno.json': '{"tasks": {"start": "deno run -A --unstable-kv --cached-only main.ts"}}',
      'main.ts': main('first'),
    });
    expect(await app.get()).toBe('first 1s 1');
    await app.release({ 'main.ts': main('second') });
    expect(await app.get()).toBe('second 1s 2');
    succeeded(await app.gear('verify'));
  });
});
