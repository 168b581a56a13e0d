import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { MOST_FAILURES, networkOf, Tally } from '../../src/api/attempts.ts';
import { respondWithError } from '../../src/api/respond.ts';
import { route } from '../../src/api/route.ts';
import { GearError } from '../../src/base/errors.ts';
import { bareApi } from '../support/bare-api.ts';
import { callAs, newAddress } from '../support/routes.ts';
import { directoryWith } from '../support/temp.ts';

test('the addresses of an IPv6 /64 count as one client', () => {
  const same = ['2001:db8::1', '2001:db8:0:0:1:2:3:4', '2001:db8::1:0:0:1'];
  expect(new Set(same.map(networkOf))).toEqual(new Set(['2001:db8:0:0::/64']));
  expect(['2001:db8::1:2:3:4:5', 'fe80::1%eth0', '::ffff:192.0.2.1', '192.0.2.2'].map(networkOf)).toEqual([
    '2001:db8:0:1::/64',
    'fe80:0:0:0::/64',
    '192.0.2.1',
    '192.0.2.2',
  ]);
});

test('failures are forgotten after a minute, and the oldest client when there are too many', () => {
  const tally = new Tally();
  tally.add('a', 0);
  expect(tally.add('a', 59_000)).toEqual({ count: 2, leftMs: 1000 });
  expect(tally.add('a', 60_000).count).toBe(1);
  for (let client = 0; client < 10_000; client++) tally.add(`${client}`, 60_000);
  expect([tally.add('a', 60_000).count, tally.add('9999', 60_000).count]).toEqual([1, 2]);
});

test.each(['thrown', 'answered'])(
  "a route's own refusal counts as a failed attempt when it is %s, and its secret is written nowhere",
  async (how) => {
    const refusal = new GearError('unauthorized', 'No.', 'Try another.');
    const own = route(
      { method: 'POST', path: '/own/:app/:token', summary: 'Test', scope: 'none', answer: z.object({}) },
      ({ c }) => {
        if (c.req.param('token') === 'sesame') return {};
        if (how === 'thrown') throw refusal;
        return respondWithError(refusal, c);
      },
    );
    const [home, localAddress] = [directoryWith(), newAddress()];
    const daemon = await bareApi(home, [own]);
    const statusOf = async (secret) =>
      (await callAs(daemon, '', 'POST', `/own/shop/${secret}`, { localAddress })).status;
    for (let attempt = 0; attempt < MOST_FAILURES; attempt++) expect(await statusOf('barley')).toBe(401);
    expect([await statusOf('barley'), await statusOf('sesame')]).toEqual([429, 200]);
    const trail = readFileSync(join(home, 'audit.log'), 'utf8');
    expect(JSON.parse(trail)).toMatchObject({ app: 'shop', from: localAddress, outcome: 'ok' });
    expect(trail).not.toMatch(/sesame|barley/);
  },
);
