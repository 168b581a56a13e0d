import { join } from 'node:path';
import { Sandbox, succeeded, type WorkTree } from '../tools/sandbox.ts';
import { closing, printTable, quiet, ratio, spread, timed } from './measure.ts';
import { Capistrano } from './peers/capistrano.ts';
import { boot, countFiles, deployed, gearHomeOf, toLive } from './subject.ts';

// Push to live for a one-line change, beside its floor and beside Capistrano. docs/performance.md explains the method.
const ROUNDS = 11;

const sandbox = new Sandbox();
const capistrano = new Capistrano(sandbox);
await closing([capistrano, sandbox], async () => {
  await sandbox.startAgent();
  const plain = await deployed(sandbox, 'plain');
  const hooked = await deployed(sandbox, 'hooked', { '.gear/action_hooks/build': '#!/bin/sh\n' });
  const late = await deployed(sandbox, 'late', { '.gear/action_hooks/deploy': '#!/bin/sh\n' });
  const repo = join(await gearHomeOf(plain), 'app-root/repo');
  await capistrano.start(plain, join(repo, 'node_modules'));
  const cases = [
    { name: 'no hooks', app: plain, rested: true },
    { name: 'no hooks, back to back', app: plain, rested: false },
    { name: 'with a `build` hook', app: hooked, rested: true },
    { name: 'with a `build` hook, back to back', app: hooked, rested: false },
    { name: 'with a `deploy` hook', app: late, rested: true },
    { name: 'with a `deploy` hook, back to back', app: late, rested: false },
  ].map((each) => ({ ...each, times: [] as number[] }));

  const [pushes, boots, theirs]: [number[], number[], number[]] = [[], [], []];
  for (let round = 1; round <= ROUNDS; round++) {
    await plain.commitVersion(`cap-${round}`);
    await quiet();
    boots.push(await boot(repo));
    const push = await timed(() => capistrano.push(plain));
    pushes.push(push);
    theirs.push(
      push + (await toLive(() => capistrano.task('deploy'), capistrano.pm2.port, '', `cap-${round}`)),
    );
    for (const [index, { app, rested, times }] of cases.entries())
      times.push(await pushToLive(app, `v${round}-${index}`, rested));
  }
  printTable(
    `Push to live, ${countFiles(join(repo, 'node_modules'))} dependency files, ${ROUNDS} rounds`,
    ['Case', 'Milliseconds', "Times Capistrano's", 'Times the floor'],
    [
      ['floor: a bare `git push`', spread(pushes), '', ''],
      ["floor: the app's boot", spread(boots), '', ''],
      ['Capistrano and PM2', spread(theirs), '', ratio(theirs, pushes, boots)],
      ...cases.map(({ name, times }) => [
        name,
        spread(times),
        ratio(times, theirs),
        ratio(times, pushes, boots),
      ]),
    ],
  );
});

async function pushToLive(app: WorkTree, version: string, rested: boolean): Promise<number> {
  if (!rested) await app.commitVersion(`before-${version}`);
  await app.commitVersion(version);
  await quiet();
  // Back to back, the push that is timed comes right after another, with no time for housekeeping between.
  if (!rested) succeeded(await app.push('main~:main'));
  return toLive(async () => succeeded(await app.push()), sandbox.httpPort, app.name, version);
}
