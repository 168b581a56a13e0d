import { spawn } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { gate, hook, NODE_APP, useAgent, version } from '../support/agent.ts';
import { entriesOf, tarOf, tgzOf } from '../support/archives.ts';

const { sandbox, binary } = useAgent();

const files = (name, more = {}) => ({
  ...NODE_APP,
  ...version(name),
  ...hook('post_deploy', `echo ${name} >> "$GEAR_DATA_DIR/deploys"`),
  ...more,
});

async function withInbox() {
  const app = await binary({ standby_seconds: 0 });
  const { inbox } = await app.status();
  const at = (name) => join(inbox, name);
  const outcomeNow = (name) =>
    existsSync(at(`${name}.result.json`))
      ? JSON.parse(readFileSync(at(`${name}.result.json`), 'utf8'))
      : undefined;
  const outcome = async (name) => {
    await expect.poll(() => outcomeNow(name)).toBeDefined();
    return outcomeNow(name);
  };
  let markers = 0;
  /** Resolves once the inbox has dealt with a file dropped now, and so with all that was ready before it. */
  const caughtUp = async () => {
    writeFileSync(at(`marker${++markers}`), 'x'.repeat(600));
    expect((await outcome(`marker${markers}`)).error.code).toBe('invalid_artifact');
  };
  return { app, at, outcome, outcomeNow, caughtUp };
}

test("an artifact is deployed once it is complete, whether it comes rsync's way or scp's", async () => {
  const { app, at, outcome, outcomeNow, caughtUp } = await withInbox();
  writeFileSync(at('.one.tgz.Ab12Cd'), tgzOf(files('v1')));
  await caughtUp();
  expect(await app.deployments()).toEqual([]);
  renameSync(at('.one.tgz.Ab12Cd'), at('one.tgz'));
  expect(await outcome('one.tgz')).toMatchObject({
    status: 'deployed',
    deployment: { ref: 'one.tgz' },
    log: expect.arrayContaining(['--> Switched traffic']),
  });

  // Every byte is there, but the writer has not closed it.
  const writer = spawn('sh', ['-c', 'cat > "$0"', at('two.tgz')]);
  onTestFinished(() => void writer.kill());
  writer.stdin.write(tgzOf(files('v2')));
  await expect.poll(() => existsSync(at('two.tgz'))).toBe(true);
  await caughtUp();
  expect(outcomeNow('two.tgz')).toBeUndefined();
  writer.stdin.end();
  await outcome('two.tgz');

  // A writer that this user cannot see stalls half-way.
  const third = tarOf(entriesOf(files('v3')));
  writeFileSync(at('three.tar'), third.subarray(0, 1024));
  await caughtUp();
  appendFileSync(at('three.tar'), third.subarray(1024));
  expect((await outcome('three.tar')).status).toBe('deployed');
  expect(app.lines('deploys')).toEqual(['v1', 'v2', 'v3']);
});

test('what came while the agent was down is deployed in order, and nothing is ever deployed twice', {
  tags: 'slow',
}, async () => {
  const { app, at, outcome, caughtUp } = await withInbox();
  await sandbox.stopAgent('SIGKILL');
  writeFileSync(at('1.tgz'), tgzOf(files('v1')));
  writeFileSync(at('2.tgz'), tgzOf(files('v2')));
  await sandbox.startAgent();
  await outcome('2.tgz');
  chmodSync(at('1.tgz'), 0o600);
  renameSync(at('1.tgz'), at('1.tgz.old'));
  rmSync(at('1.tgz.result.json'));
  await sandbox.stopAgent('SIGTERM');
  await sandbox.startAgent();
  await caughtUp();
  expect([app.lines('deploys'), await app.get()]).toEqual([['v1', 'v2'], 'v2']);
});

test('a new file under an old name is deployed, even with the same size and time', {
  tags: 'slow',
}, async () => {
  const { app, at } = await withInbox();
  for (const name of ['v1', 'v2']) {
    writeFileSync(at('app.tar'), tarOf(entriesOf(files(name))));
    utimesSync(at('app.tar'), 1000, 1000);
    await expect.poll(app.get).toBe(name);
  }
});

test('an inbox that was made anew works, and a truncated file never keeps the outcome of the one before', {
  tags: 'slow',
}, async () => {
  const { at, outcome, outcomeNow } = await withInbox();
  rmSync(at(''), { recursive: true });
  mkdirSync(at(''), { recursive: true });
  writeFileSync(at('cut.tgz'), tgzOf(files('v1')));
  await outcome('cut.tgz');
  writeFileSync(at('cut.tgz'), tgzOf(files('v1')).subarray(0, 600));
  await expect.poll(() => outcomeNow('cut.tgz')).toBeUndefined();
  expect(await outcome('cut.tgz')).toMatchObject({ status: 'failed', error: { code: 'damaged_artifact' } });
});

test.for([
  ['prepare', 'deployed', 2],
  ['post_deploy', 'deployed', 1],
  ['release', 'failed', 1],
])(
  'after an agent is killed in %s, the outcome is %s and that step has begun %i time(s)',
  { tags: 'slow' },
  async ([stage, status, runs]) => {
    const { app, at, outcome } = await withInbox();
    const script = `echo run >> "$GEAR_DATA_DIR/runs"; ${gate('step')}`;
    writeFileSync(
      at('app.tgz'),
      tgzOf(files('v1', stage === 'release' ? { Procfile: `release: ${script}` } : hook(stage, script))),
    );
    await app.reached('step');
    await sandbox.stopAgent('SIGKILL');
    app.open('step');
    await sandbox.startAgent();
    expect([(await outcome('app.tgz')).status, app.lines('runs').length]).toEqual([status, runs]);
  },
);
