import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseExpiry } from '../../src/api/expiry.ts';
import { hashOf, Tokens } from '../../src/api/tokens.ts';
import { fileShelf } from '../../src/base/shelf.ts';
import { directoryWith } from '../support/temp.ts';

const NOW = Date.parse('2030-01-01T00:00Z');

test.each([
  ['90m', '2030-01-01T01:30'],
  ['12h', '2030-01-01T12:00'],
  [' 30D\r', '2030-01-31T00:00'],
  ['2 weeks', '2030-01-15T00:00'],
  ['1y', '2031-01-01T00:00'],
  ['2031-01-31', '2031-01-31T00:00'],
  ['2031-01-31T18:00+01:00', '2031-01-31T17:00'],
  ['2031-01-31 18:00:00 -0500', '2031-01-31T23:00'],
  ['2031-01-31 18:00:00Z', '2031-01-31T18:00'],
])('the expiry %j is understood', (typed, moment) => {
  expect(parseExpiry(typed, NOW)).toBe(`${moment}:00.000Z`);
});

test.each([
  '',
  '30',
  '0d',
  '-1d',
  '6M',
  '1.5d',
  '01/02/2031',
  '2031-02-30',
  '2031-01-31T18:00',
  '2029-12-31',
  `${10n ** 30n}d`,
])('the expiry %j is refused, not guessed at', (typed) => {
  expect(() => parseExpiry(typed, NOW)).toThrow(/^The expiry .* is (no duration or date|not in the future)/);
});

test('a release that knows nothing of expiry takes no expiring token, and all the others', async () => {
  const home = directoryWith();
  const tokens = new Tokens(fileShelf(home));
  const eternal = await tokens.create('read', null, { name: 'old', expires_at: null });
  const expiring = await tokens.create('read', null, { name: null, expires_at: '2999-01-01T00:00:00.000Z' });
  const file = JSON.parse(readFileSync(join(home, 'tokens.json'), 'utf8'));
  expect(file.format).toBe(1);
  // All that it does is to look for the plain hash, in its own file or in what its director has sent.
  for (const stored of [file.tokens, tokens.shared()]) {
    const takes = ({ token }) => stored.some(({ sha256 }) => sha256 === hashOf(token));
    expect([takes(eternal), takes(expiring)]).toEqual([true, false]);
  }
  expect(new Tokens(fileShelf(home)).find(expiring.token)).toMatchObject({ id: expiring.id });

  // It writes the file back without the fields that it does not know.
  const rewritten = file.tokens.map(({ id, scope, app, created_at, sha256 }) => ({
    id,
    scope,
    app,
    created_at,
    sha256,
  }));
  writeFileSync(join(home, 'tokens.json'), JSON.stringify({ format: 1, tokens: rewritten }));
  const upgraded = new Tokens(fileShelf(home));
  expect(upgraded.find(eternal.token)).toMatchObject({ id: eternal.id, name: null, expires_at: null });
  expect(upgraded.find(expiring.token)).toBeUndefined();
});

test('a token is forgotten a month after its expiry', async () => {
  const tokens = new Tokens(fileShelf(directoryWith()));
  const daysAgo = (days) => new Date(Date.now() - days * 86_400_000).toISOString();
  for (const days of [31, 29, -1])
    await tokens.create('read', null, { name: `${days}`, expires_at: daysAgo(days) });
  expect(tokens.list()).toMatchObject([
    { name: '29', expired: true },
    { name: '-1', expired: false },
  ]);
});
