import { appendFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { readLog } from '../../src/supervise/log-reader.ts';
import { directoryWith } from '../support/temp.ts';

const { signal } = new AbortController();

test('the last lines are found across rotated files', async () => {
  const log = join(
    directoryWith({ 'app.log.2': '1\n2\n', 'app.log.1': '3\n4\n', 'app.log': '5\n' }),
    'app.log',
  );
  const tails = await Promise.all([0, 1, 2, 4, 99].map((lines) => text(readLog(log, lines, false, signal))));
  expect(tails).toEqual(['', '5\n', '4\n5\n', '2\n3\n4\n5\n', '1\n2\n3\n4\n5\n']);
});

test('a follower misses and repeats nothing when two rotations happen between its reads', async () => {
  const log = join(directoryWith({ 'app.log': '1\n' }), 'app.log');
  const follower = readLog(log, 10, true, signal);
  const next = async () => String((await follower.next()).value);
  expect(await next()).toBe('1\n');
  appendFileSync(log, '2\n');
  renameSync(log, `${log}.2`);
  writeFileSync(`${log}.1`, '3\n');
  writeFileSync(log, '4\n');
  expect([await next(), await next(), await next()]).toEqual(['2\n', '3\n', '4\n']);
  await follower.return(undefined);
});
