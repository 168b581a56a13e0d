import fc from 'fast-check';
import { expect, test } from 'vitest';
import { namesFor } from '../../src/api/groups/names.ts';
import { branchStream, releaseOf } from '../../src/api/groups/streams.ts';
import { domainSchema } from '../../src/gear/option-values.ts';
import { checkAppName, settingsSchema } from '../../src/gear/settings.ts';

const names = (name, { app = 'shop', kind = 'branch', options = {}, apps = [], domains = [] } = {}) =>
  namesFor({ name: app, settings: settingsSchema.parse(options) }, { kind, name }, { apps, domains });

test('a plain branch keeps its name, under the first domain or in the template', () => {
  expect(names('add-login')).toEqual({ app: 'shop--add-login', domain: 'add-login.shop.localhost' });
  expect(names('1.2.x', { kind: 'version', options: { domains: 'a.example,b.example' } })).toEqual({
    app: 'shop--1-2-x',
    domain: '1-2-x.a.example',
  });
  expect(names('x', { options: { group_domain: '{app}-{group}.example' } }).domain).toBe('shop-x.example');
});

test('streams with like names get different apps and domains, and none that is taken', () => {
  const all = [
    ...['a/b', 'a-b', 'a_b', 'A-b', 'á-b', '日本', '中国', 'pr-7', '1.2.x', '1-2-x'].map((name) =>
      names(name),
    ),
    ...['1', '2'].map((end) => names('long'.repeat(20) + end)),
    names('pr-7', { kind: 'pull-request' }),
    names('1.2.x', { kind: 'version' }),
    names('a-b', { apps: ['shop--a-b'], domains: ['a-b.shop.localhost'] }),
  ];
  for (const field of ['app', 'domain'])
    expect(new Set(all.map((each) => each[field])).size).toBe(all.length);
});

test('any branch of any app gives a valid name and domain', () => {
  const [apps, branches] = [
    fc.stringMatching(/^[a-z][a-z-]{0,38}[a-z]$/, { size: 'max' }),
    fc.string({ unit: 'binary', minLength: 1 }),
  ];
  fc.assert(
    fc.property(apps, fc.oneof(branches, fc.string({ minLength: 30, maxLength: 90 })), (app, branch) => {
      const made = names(branch, { app });
      checkAppName(made.app);
      expect(domainSchema.parse(made.domain)).toBe(made.domain);
    }),
  );
});

test('only semantic versions fall into groups, and only valid branches besides the deployment branch', async () => {
  const settings = settingsSchema.parse({ version_groups: 'major' });
  for (const tag of ['v1.2.3', '1.10.0+build.5'])
    expect(await releaseOf(tag, settings)).toMatchObject({ stream: { name: '1.x' }, unwanted: false });
  expect(await releaseOf('v2.0.0-rc.1', settings)).toMatchObject({ unwanted: true });
  for (const tag of ['v1.2', '01.2.3', 'release-1.2.3', ''])
    expect(await releaseOf(tag, settings)).toBeUndefined();
  for (const ref of ['refs/heads/main', 'refs/heads/master', 'refs/tags/a', 'refs/heads/a:refs/heads/main'])
    expect(branchStream(ref, settings)).toBeUndefined();
});
