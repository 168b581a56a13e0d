import { join } from 'node:path';
import { Load } from '../tools/load.ts';
import { PROJECT, Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, printTable } from './measure.ts';
import { Pm2 } from './peers/pm2.ts';
import { deployed, gearHomeOf } from './subject.ts';

// Requests lost in 20 deploys, beside `pm2 reload`. docs/performance.md explains the method.
const DEPLOYS = 20;

const sandbox = new Sandbox();
const pm2 = new Pm2(sandbox);
await closing([pm2, sandbox], async () => {
  await sandbox.startAgent();
  const shop = await deployed(sandbox, 'shop', {}, join(PROJECT, 'examples/shop'));
  const modules = join(await gearHomeOf(shop), 'app-root/repo/node_modules');
  succeeded(await sandbox.run(['cp', '-r', modules, shop.path]));
  await pm2.start(shop.path);

  const underLoad = async (name: string, port: number, deploy: () => Promise<unknown>): Promise<string[]> => {
    const load = new Load(port, 'shop.localhost');
    try {
      for (let count = 1; count <= DEPLOYS; count++) {
        await shop.commitVersion(`${port}-${count}`);
        await deploy();
        await load.reaches(`${port}-${count}`, 32);
      }
    } finally {
      await load.stop();
    }
    return [name, String(load.served.length + load.failures.length), String(load.failures.length)];
  };
  printTable(
    `Requests lost in ${DEPLOYS} deploys`,
    ['Deploy', 'Requests', 'Lost'],
    [
      await underLoad('`pm2 reload`', pm2.port, () => pm2.run('reload', 'app')),
      await underLoad('`git push`', sandbox.httpPort, async () => succeeded(await shop.push())),
    ],
  );
});
