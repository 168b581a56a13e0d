import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseSettings, settingsSchema } from '../../src/gear/settings.ts';

test.for([
  ['./apps/web/', 'apps/web'],
  ['apps\\web', 'apps/web'],
  ['/backend', 'backend'],
  ['/', '.'],
  [' ', ''],
])('root_directory reads %j as %j', ([typed, stored]) => {
  expect(parseSettings({ root_directory: typed })).toEqual({ root_directory: stored });
});

test.for<[string, string[]]>([
  ['./apps/web/, packages/{ui, db}/**,!**/*.md', ['apps/web', 'packages/{ui,db}/**', '!**/*.md']],
  ['apps\\web\\** /lib', ['apps/web/**', 'lib']],
  ['"My App/**", .', ['My App/**', '**']],
  ['', []],
])('watch_paths reads %j as %j', ([typed, stored]) => {
  expect(parseSettings({ watch_paths: typed })).toEqual({ watch_paths: stored });
});

test.for([
  ['root_directory', ['..', 'a/../../b', 'C:\\app', '~/app', 'apps/*', 'a\nb', './ ../']],
  ['watch_paths', ['../lib/**', 'a/{b,c', '!', '{..,a}/b', '@(a|b)/**', '{a,b}'.repeat(30)]],
])('%s refuses what names nothing in a repository', ([option, values]) => {
  for (const value of values) expect(() => parseSettings({ [option]: value })).toThrow('cannot be');
});

test.for(['root_directory', 'watch_paths'])('a stored %s reads back as itself', (option) => {
  const schema = settingsSchema.shape[option];
  const typed = fc.sample(fc.string({ unit: fc.constantFrom(...Array.from('a./\\ ,{}!"\'*')) }), 1000);
  const stored = typed
    .flatMap((text) => schema.safeParse(text).data ?? [])
    .map((value) => (option === 'watch_paths' ? [value] : value));
  expect(stored.map((value) => schema.parse(value))).toEqual(stored);
});
