import { mkdirSync, rmdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { fileShelf } from '../../src/base/shelf.ts';
import { Roster } from '../../src/director/roster.ts';
import { directoryWith } from '../support/temp.ts';

const adding = (id) => (draft) => draft.destroyed.push(id);

test('changes that come together are written together, and one that is refused takes no other with it', async () => {
  const path = join(directoryWith(), 'director.json');
  const roster = new Roster(fileShelf(dirname(path)));
  const onDisk = () => new Roster(fileShelf(dirname(path))).value.destroyed;
  const refuse = () => {
    throw new Error('Refused');
  };
  const outcomes = await Promise.all(
    [adding('00000001'), refuse, adding('00000002')].map((edit) => roster.change(edit).then(onDisk, String)),
  );
  expect(outcomes).toEqual([['00000001', '00000002'], 'Error: Refused', ['00000001', '00000002']]);
});

test('if the write fails, so does each change that it had, and none is kept', async () => {
  const path = join(directoryWith(), 'director.json');
  const roster = new Roster(fileShelf(dirname(path)));
  mkdirSync(path);
  const outcomes = await Promise.allSettled(['00000001', '00000002'].map((id) => roster.change(adding(id))));
  expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  rmdirSync(path);
  await roster.change(adding('00000003'));
  expect(new Roster(fileShelf(dirname(path))).value.destroyed).toEqual(['00000003']);
});
