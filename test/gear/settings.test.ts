import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseSettings, settingsSchema } from '../../src/gear/settings.ts';

test('auto_deploy takes true, yes, 1, false, no and 0 in any case', () => {
  const values = ['TRUE', 'Yes', '1', 1, true, 'False', 'NO', '0', 0, false];
  expect(values.map((auto_deploy) => parseSettings({ auto_deploy }).auto_deploy)).toEqual([
    ...Array(5).fill(true),
    ...Array(5).fill(false),
  ]);
});

test.for([
  ['auto_deploy', ['', 'maybe', '2', null]],
  ['keep_deployments', ['0', '-1', '1.5', 1.5, '', '1e2', '0x5', 'five', true]],
  ['deployment_branch', ['a b', 'a..b', '-x', 'a/', 'a.lock', 'a\nb', 'HEAD', 'a:b']],
  ['deploy_strategy', ['rolling']],
  ['ready_timeout', ['0', 'Infinity', '99999999']],
  ['domains', ['http://a.example', 'a.example:80', 'a..example']],
])('%s refuses what it cannot mean', ([option, values]) => {
  for (const value of values)
    expect(() => parseSettings({ [option]: value })).toThrow(`${String(option)} cannot be`);
});

test('the manual lists every option', () => {
  const manual = readFileSync('docs/commands.md', 'utf8');
  expect(settingsSchema.keyof().options.filter((option) => !manual.includes(`| \`${option}\` |`))).toEqual(
    [],
  );
});
