import { expect, test } from 'vitest';
import { SiteFiles } from '../../src/cartridges/static/files.ts';
import { parseHeaders, parseRedirects } from '../../src/cartridges/static/parse-rules.ts';
import { readRules } from '../../src/cartridges/static/read-rules.ts';
import { preferredEncoding } from '../../src/cartridges/static/representations.ts';
import { Resolver } from '../../src/cartridges/static/resolve.ts';
import { SiteRules } from '../../src/cartridges/static/rules.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const PAGES = [
  'index.html',
  'about.html',
  'secret.html',
  'docs/index.html',
  'gone.html',
  'a.js',
  '_redirects',
];

/** Each answer as its status and its location or file. */
async function answers(redirects, urls, site = {}) {
  const repo = directoryWith(Object.fromEntries(PAGES.map((name) => [name, ''])));
  const settings = { base: '', redirects: parseRedirects(redirects).rules, headers: [], ...site };
  const resolver = new Resolver(
    new SiteFiles(repo, '.', '/nowhere', false),
    new SiteRules(settings),
    settings,
  );
  const entries = urls.map(async (url) => {
    const [, path, query] = /^([^?]*)(.*)$/.exec(url);
    const asked = { origin: 'https://shop.test', path: decodeURIComponent(path), query, accept: '*/*' };
    const { status, location, file } = await resolver.reply(asked);
    return [url, `${status} ${location ?? file ?? ''}`.trim()];
  });
  return Object.fromEntries(await Promise.all(entries));
}

test.for<[string, object]>([
  ['/old /new # moved', { '/old': '301 /new', '/old/?a=1': '301 /new?a=1', '/Old': '404', '/old/a': '404' }],
  [
    '/news/* /blog/:splat 302',
    { '/news': '302 /blog/', '/news/a/b%20c/': '302 /blog/a/b%20c/', '/newsy': '404' },
  ],
  [
    '/n/:year/:slug /b/:slug-:year?y=:year#top',
    { '/n/2024/a&b': '301 /b/a&b-2024?y=2024#top', '/n/2024': '404' },
  ],
  ['/store id=:id /item/:id', { '/store?id=7': '301 /item/7', '/store': '404', '/store?id=7&a=1': '404' }],
  ['/a /first\n/a /second', { '/a': '301 /first' }],
  ['/about /new', { '/about': '200 /about.html' }],
  ['/about /new 301!', { '/about': '301 /new' }],
  ['/guide/* /docs 200', { '/guide/a': '200 /docs/index.html' }],
  ['/* /index.html 200', { '/orders/7': '200 /index.html', '/a.js': '200 /a.js', '/b.js': '404' }],
  ['/lost /nowhere.html 200', { '/lost': '404' }],
  ['/sale/* /gone.html 410', { '/sale/1': '410 /gone.html' }],
  ['/secret.html /gone.html 404!', { '/secret.html': '404 /gone.html', '/secret': '404 /gone.html' }],
  ['/caf%C3%A9 /thé', { '/caf%c3%a9': '301 /th%C3%A9' }],
  ['https://shop.test/* https://www.shop.test/:splat 301!', { '/a.js': '301 https://www.shop.test/a.js' }],
  ['https://other.test/* https://shop.test/:splat 301!', { '/a.js': '200 /a.js' }],
  ['/docs/* /docs/:splat 301!', { '/docs/': '200 /docs/index.html' }],
  ['', { '/_redirects': '404' }],
  [
    '/go/* /:splat\n/to url=:url /:url',
    {
      '/go//other.test': '301 /other.test',
      '/go/%5Cother.test': '301 /%5Cother.test',
      '/go/a%0D%0AX:%201': '301 /a%0D%0AX:%201',
      '/to?url=//other.test': '301 /other.test',
      '/to?url=%09/other.test': '301 /%09/other.test',
    },
  ],
])('the redirects %j answer as they should', async ([redirects, expected]) => {
  expect(await answers(redirects, Object.keys(expected))).toEqual(expected);
});

test('a site with a base path is served below it, and its other addresses lead there', async () => {
  const expected = {
    '/shop/': '200 /index.html',
    '/shop': '301 /shop/',
    '/shop/docs': '301 /shop/docs/',
    '/shop/orders/7': '200 /index.html',
    '/shop/b.js': '404',
    '/?a=1': '302 /shop/?a=1',
    '/a.js': '302 /shop/a.js',
    '/b.js': '404',
  };
  expect(await answers('', Object.keys(expected), { base: '/shop', fallback: 'index.html' })).toEqual(
    expected,
  );
});

test.for([
  ['/api/* https://api.test/:splat 200', 'proxy'],
  ['/ /anz 302 Country=au,nz', 'Country'],
  ['/a/* https://:splat', 'no placeholder'],
  ['/a/* https://shop.test:splat', 'no placeholder'],
  ['/a/*.html /b', 'may only end'],
  ['/a?b=1 /c', 'query'],
  ['/a /a/ 301!', 'leads to itself'],
  ['/api/* /.netlify/functions/:splat 200', 'functions'],
  ['/a b.html', 'not of the form'],
  ['/a /b moved', 'not of the form'],
])('the redirect %j is named with its line', ([rule, why]) => {
  expect(parseRedirects(`# Rules\n\n${rule}`)).toEqual({
    rules: [],
    skipped: [{ line: 3, why: expect.stringContaining(why) }],
  });
});

test.for<[string, object]>([
  ['/', { 'x-frame-options': ['DENY'], link: ['<a>', '<b>'] }],
  ['/embed/7/', { 'x-frame-options': ['SAMEORIGIN'], link: ['<a>', '<b>'] }],
  ['/js/a.js', { 'x-frame-options': ['DENY'], link: ['<a>', '<b>'], 'x-kind': ['script: yes'] }],
])('the headers of %s are those of every rule that matches', ([path, expected]) => {
  const { rules } = parseHeaders(
    '/*\n  X-Frame-Options: DENY\n  # Two values\n  Link: <a>\n\tlink: <b>\n/embed/:id\n  X-Frame-Options: SAMEORIGIN\n/*.js\nX-Kind: script: yes',
  );
  expect(Object.fromEntries(new SiteRules({ redirects: [], headers: rules }).headersFor(path))).toEqual(
    expected,
  );
});

test('a header that cannot be used is named with its line', () => {
  const text = 'A: 1\n/*\n  Content-Length: 1\n  no colon\n  B: \u2603\nhttps://a.test/*\n  C: 1';
  expect(parseHeaders(text).skipped.map(({ line }) => line)).toEqual([1, 3, 4, 5, 6, 7]);
});

test.for(Object.keys(SAVED_AS))('rules may be saved as %s, in public/', (kind) => {
  const repo = directoryWith({ 'public/_redirects': SAVED_AS[kind]('/a /b\n/c /d 302!\n') });
  expect(readRules(repo, 'dist', false, false)).toMatchObject({
    redirects: [{ to: '/b' }, { status: 302, force: true }],
    notices: [],
  });
});

test.for<[object, string]>([
  [{ _headers: '/admin/*\n  Basic-Auth: ada:lovelace' }, '_headers:2'],
  [{ _redirects: '/admin/* 200! Role=admin' }, '_redirects:1'],
  [{ 'netlify.toml': '[[redirects]]\nfrom = "/admin/*"\nconditions = {Role = ["admin"]}' }, 'netlify.toml:3'],
])('%j is refused, and a legacy app is warned', ([files, place]) => {
  const repo = directoryWith(files);
  expect(() => readRules(repo, '.', false, false)).toThrow(`${place}: a password or a role`);
  expect(readRules(repo, '.', true, false).notices.at(-1)).toContain('open to anyone');
});

const FALLBACK_RULE = {
  'netlify.toml': '[[redirects]]\n  from = "/*"\n  to = "/index.html"\n  status = 200\n',
};

test.for<[object, boolean, number]>([
  [FALLBACK_RULE, false, 1],
  [FALLBACK_RULE, true, 0],
  [{ 'netlify.toml': '[build]\npublish = "dist"' }, false, 0],
  [{ 'vercel.json': '{"rewrites": [{"source": "/(.*)", "destination": "/"}]}' }, true, 0],
  [{ 'vercel.json': '{"redirects": [{"source": "/a", "destination": "/b"}]}' }, true, 1],
])('%j, where the site has a fallback (%s), gets %i notices', ([files, hasFallback, count]) => {
  expect(readRules(directoryWith(files), '.', false, hasFallback).notices).toHaveLength(count);
});

test.for([
  ['gzip, deflate, br, zstd', 'br'],
  ['GZIP', 'gzip'],
  ['br;q=0, gzip', 'gzip'],
  ['br; q=0.5, gzip;q=0.8', 'gzip'],
  ['*', 'br'],
  ['*;q=0', undefined],
  ['gzip;q=0.5, identity', undefined],
  ['abr', undefined],
  [undefined, undefined],
])('Accept-Encoding %j gets %s', ([header, encoding]) => {
  expect(preferredEncoding(header, ['br', 'gzip'])).toBe(encoding);
});
