import { once } from 'node:events';
import { join } from 'node:path';
import { demonstrate, perform, reportLoad, shellSetUp } from './demonstration.ts';
import { Load } from './load.ts';
import { PROJECT, Sandbox, type WorkTree } from './sandbox.ts';

// `npm start`: a first deploy, a second one under load, and an app to play with until Ctrl-C.
const sandbox = new Sandbox();
await demonstrate(deployTwice, () => sandbox.close());

async function deployTwice(): Promise<void> {
  console.log('$ gear agent');
  await sandbox.startAgent();
  console.log('$ gear create shop');
  const shop = await sandbox.createApp('shop', {}, join(PROJECT, 'examples/shop'));
  await perform(shop, 'git push gear main');

  console.log('\nNow a second version, while 32 connections keep a slow route busy.');
  const load = new Load(sandbox.httpPort, 'shop.localhost');
  try {
    await load.reaches('v1', 100);
    await shop.commitVersion('v2');
    await perform(shop, 'git push gear main');
    await load.reaches('v2', 100);
  } finally {
    await load.stop();
  }
  reportLoad(load);
  console.log(nextSteps(shop));
  if (sandbox.agent?.exitCode === null) await once(sandbox.agent, 'exit');
}

function nextSteps(shop: WorkTree): string {
  const url = `http://shop.localhost:${sandbox.httpPort}`;
  return `
The app is up at ${url}
In another terminal, try:

  . ${shellSetUp(shop)}
  curl ${url}
  gear rollback
  gear deployments
  sed -i 's/Hello/Welcome/' server.js && git commit -am Welcome && git push gear main
  gear logs -f

Ctrl-C stops everything and cleans up.`;
}
