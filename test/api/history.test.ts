import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { Sessions } from '../../src/api/dashboard/sessions.ts';
import { Builds, MOST_BUILDS } from '../../src/api/history/builds.ts';
import { Traffic } from '../../src/api/history/traffic.ts';
import { spanOf, viewOf } from '../../src/api/history/traffic-points.ts';
import { unattended } from '../../src/base/progress.ts';
import { fileShelf } from '../../src/base/shelf.ts';
import { trafficOfHosts } from '../../src/conduct/traffic.ts';
import { localLine, obeying } from '../../src/protocol/line.ts';
import { Tally } from '../../src/router/tally.ts';
import { directoryWith } from '../support/temp.ts';

vi.mock('../../src/base/time.ts', async (original) => ({
  ...(await original()),
  sinceBoot: () => Date.now(),
}));
afterEach(() => void vi.useRealTimers());

const HOUR = 3_600_000;
const FACTS = { action: 'deploy', who: 'local', ref: 'main', deployment: null };

async function sampled() {
  vi.useFakeTimers({ now: Date.UTC(2031, 0, 31), toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  const [path, tallies] = [join(directoryWith(), 'traffic.json'), new Map()];
  const traffic = new Traffic(path);
  await traffic.start(async () => [...tallies].map(([route, tally]) => tally.read(route)));
  const serve = (route, count, status, ms) => {
    if (!tallies.has(route)) tallies.set(route, new Tally());
    for (let n = 0; n < count; n++) tallies.get(route).begin().end(status, ms);
  };
  const view = async (minutes) => viewOf(spanOf(minutes), await traffic.read('shop', spanOf(minutes)));
  return { path, tallies, traffic, serve, view };
}

test("a point has the requests of all an app's gears, with percentiles inside their buckets", async () => {
  const { serve, view, tallies } = await sampled();
  serve('shop', 90, 200, 7);
  serve('shop/0a1b2c3d', 10, 503, 300);
  serve('shopping', 5, 200, 1);
  await vi.advanceTimersByTimeAsync(20_100);
  // The next router has soon counted more than the last one did.
  tallies.clear();
  serve('shop', 100, 404, 7);
  serve('shop', 200, 200, 60_000);
  await vi.advanceTimersByTimeAsync(10_000);
  expect((await view(1)).points.slice(-3)).toEqual([
    { at: '2031-01-31T00:00:00.000Z', requests: 100, errors: 10, p50_ms: 7.8, p95_ms: 375 },
    { at: '2031-01-31T00:00:10.000Z', requests: 0, errors: 0, p50_ms: null, p95_ms: null },
    { at: '2031-01-31T00:00:20.000Z', requests: 300, errors: 0, p50_ms: 30_000, p95_ms: 30_000 },
  ]);
});

test('a day of traffic is kept in at most 360 points, and an idle app keeps nothing', async () => {
  const { path, traffic, serve, view } = await sampled();
  await vi.advanceTimersByTimeAsync(100);
  for (let step = 0; step < 25 * 360; step++) {
    serve('shop', 1, 200, 1);
    await vi.advanceTimersByTimeAsync(10_000);
  }
  for (const [minutes, seconds] of [
    [60, 10],
    [360, 60],
    [1440, 240],
  ]) {
    const { points, ...rest } = await view(minutes);
    const counts = new Set(points.map(({ requests }) => requests));
    expect([rest, points.length, counts]).toEqual([{ seconds }, 360, new Set([seconds / 10])]);
  }
  const everything = { seconds: 10, first: 0, count: Date.now() };
  expect((await traffic.read('shop', everything)).length).toBe(360);
  await vi.advanceTimersByTimeAsync(25 * HOUR);
  await traffic.close();
  expect(existsSync(path)).toBe(false);
});

test('a host that is away, silent or of an earlier release is left out of the traffic', async () => {
  const lines = {
    sound: async () => async () => [[7, 0, 3]],
    earlier: async () => localLine(obeying({}, {})),
    away: () => Promise.reject(new Error('away')),
    silent: () => new Promise(() => {}),
  };
  const record = { id: '0a1b2c3d', hosts: Object.keys(lines).map((id) => ({ id })) };
  expect(await trafficOfHosts({ record, line: ({ id }) => lines[id]() }, spanOf(1), 50)).toEqual([[7, 0, 3]]);
});

test('build logs are bounded in number and size, keep their start and their end, and are plain text', async () => {
  const directory = directoryWith();
  const builds = new Builds(directory);
  for (let n = 0; n < MOST_BUILDS + 4; n++) builds.begin('shop', FACTS).end(undefined);
  const build = builds.begin('shop', FACTS);
  const { report } = build.follow(unattended());
  for (let n = 0; n < 20_000; n++) report({ type: 'output', text: `${n} ${'é'.repeat(n % 2000)}\n` });
  report({ type: 'output', text: '10%\r\x1b[32m100%\x1b[0m\r\n\x07\u202e<b>' });
  build.end({ code: 'hook_failed', message: 'It failed.\nBadly.', hint: 'Mend it.' });
  await builds.close();

  const [later, id] = [new Builds(directory), String(MOST_BUILDS + 5)];
  const { lines, ...view } = later.read('shop', id);
  expect([later.list('shop')[0], view.error]).toEqual([view, 'It failed.']);
  expect([lines[0], lines[100]]).toEqual(['0 ', expect.stringMatching(/^\[\d+ lines left out\]$/)]);
  expect(lines.slice(-5)).toEqual([
    '100%',
    '\uFFFD\uFFFD<b>',
    'error (hook_failed): It failed.',
    'Badly.',
    'Mend it.',
  ]);
  expect(readdirSync(join(directory, 'shop')).length).toBe(MOST_BUILDS);
  const { size, mode } = statSync(join(directory, `shop/${id}.log`));
  expect([size < 512 << 10, mode & 0o777]).toEqual([true, 0o600]);

  // As a power cut may leave it.
  writeFileSync(join(directory, `shop/${id}.log`), '');
  expect(later.list('shop').length).toBe(MOST_BUILDS - 1);
});

test('a build log that cannot be written can be read meanwhile, and is saved later', async () => {
  const directory = join(directoryWith({ builds: 'in the way' }), 'builds');
  const builds = new Builds(directory);
  builds.begin('shop', FACTS).end(undefined);
  await builds.close();
  expect(builds.list('shop')).toMatchObject([{ id: '1', outcome: 'ok' }]);
  rmSync(directory);
  builds.begin('shop', FACTS).end(undefined);
  await builds.close();
  expect(new Builds(directory).list('shop').map(({ id }) => id)).toEqual(['2', '1']);
});

test('a code lasts a minute and a session 12 hours, and sessions do not pile up', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const home = directoryWith();
  const sessions = new Sessions(fileShelf(home));
  const standing = () => ({ who: 'local', scope: 'admin', app: null });
  const offer = () => sessions.offer({ maker: { kind: 'local', id: '' }, scope: 'read' });
  const stored = () => JSON.parse(readFileSync(join(home, 'sessions.json'), 'utf8')).sessions.length;
  const [prompt, late] = [offer(), offer()];
  vi.advanceTimersByTime(59_000);
  const { token } = await sessions.open(prompt, standing);
  vi.advanceTimersByTime(2000);
  await expect(sessions.open(late, standing)).rejects.toThrow('has expired');
  expect(sessions.accessOf(token, standing).scope).toBe('read');
  vi.advanceTimersByTime(12 * HOUR);
  expect(() => sessions.accessOf(token, standing)).toThrow('has ended');
  await sessions.open(offer(), standing);
  expect(stored()).toBe(1);
  for (let n = 0; n < 55; n++) await sessions.open(offer(), standing);
  expect(stored()).toBe(50);
});
