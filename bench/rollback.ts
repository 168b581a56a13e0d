import { join } from 'node:path';
import { Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, printTable, quiet, ratio, spread } from './measure.ts';
import { Capistrano } from './peers/capistrano.ts';
import { deployed, gearHomeOf, toLive } from './subject.ts';

// The whole rollback command, beside Capistrano's. docs/performance.md explains the method.
const ROUNDS = 7;

const sandbox = new Sandbox();
const capistrano = new Capistrano(sandbox);
await closing([capistrano, sandbox], async () => {
  await sandbox.startAgent();
  const plain = await deployed(sandbox, 'plain');
  const hooked = await deployed(sandbox, 'hooked', { '.gear/action_hooks/deploy': '#!/bin/sh\n' });
  await capistrano.start(plain, join(await gearHomeOf(plain), 'app-root/repo/node_modules'));
  const cases = [
    { name: 'warm', app: plain, standby: '30' },
    { name: 'cold', app: plain, standby: '0' },
    { name: 'cold, with a `deploy` hook', app: hooked, standby: '0' },
  ].map((each) => ({ ...each, times: [] as number[] }));

  // Each round deploys a version and goes back to the first.
  const theirs: number[] = [];
  for (let round = 1; round <= ROUNDS; round++) {
    await plain.commitVersion(`cap-${round}`);
    await capistrano.push(plain);
    await capistrano.task('deploy');
    await quiet();
    theirs.push(await toLive(() => capistrano.task('deploy:rollback'), capistrano.pm2.port, '', 'v0'));
    for (const { app, standby, times } of cases) {
      succeeded(await app.gear('config', 'standby_seconds', standby));
      await app.commitVersion(`v${round}-${standby}`);
      succeeded(await app.push());
      await quiet();
      let output = '';
      const rollBack = async (): Promise<unknown> => ({ output } = succeeded(await app.gear('rollback')));
      times.push(await toLive(rollBack, sandbox.httpPort, app.name, 'v0'));
      if (output.includes('on standby') === (standby === '0')) throw new Error(`The wrong kind:\n${output}`);
    }
  }
  printTable(
    `Rollback, ${ROUNDS} rounds`,
    ['Case', 'Milliseconds', "Times Capistrano's"],
    [
      ['`cap deploy:rollback`', spread(theirs), ''],
      ...cases.map(({ name, times }) => [name, spread(times), ratio(times, theirs)]),
    ],
  );
});
