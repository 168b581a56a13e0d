import { join } from 'node:path';
import { demonstrate, perform, reportLoad } from './demonstration.ts';
import { Fleet } from './fleet.ts';
import { Load } from './load.ts';
import { PROJECT } from './sandbox.ts';

// `npm run demo:fleet`: both kinds of rollout under load, and a rollback with the director dead.
const fleet = new Fleet(3);
await demonstrate(rollOut, () => fleet.close());

async function rollOut(): Promise<void> {
  const { director, agents } = fleet;
  console.log(`$ gear director\n$ gear agent --join ...    # ${agents.length} times`);
  await fleet.start();
  console.log('$ gear create shop --gears 6');
  const shop = await director.createApp('shop', {}, join(PROJECT, 'examples/shop'), ['--gears', '6']);
  await perform(shop, 'gear agents');
  await perform(shop, 'git push gear main');

  console.log('\nFrom here on, 32 connections keep a slow route busy.');
  const load = new Load(director.httpPort, 'shop.localhost');
  try {
    await load.reaches('v1', 100);
    await shop.commitVersion('v2');
    await perform(shop, 'git push -o step=2 gear main');
    await shop.commitVersion('v3');
    await perform(shop, 'git push -o method=scale-replace -o extra=3 gear main');
    await load.reaches('v3', 100);

    console.log('\nNow the director is killed, and an agent is given the rollback.');
    await director.stopAgent('SIGKILL');
    await perform(shop, 'gear rollback --step 3', { GEAR_HOME: agents[1]?.home ?? '' });
    await load.reaches('v2', 100);
    console.log('\n$ gear director');
    await director.startAgent();
    await perform(shop, 'gear status');
  } finally {
    await load.stop();
  }
  reportLoad(load);
}
