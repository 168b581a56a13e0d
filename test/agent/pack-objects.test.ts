import { expect, test } from 'vitest';
import { packObjects } from '../../src/agent/pack-objects.ts';
import { Repository } from '../../src/build/repository.ts';
import { directoryWith } from '../support/temp.ts';

test('loose objects are packed once there are many, and none is lost, even one that no ref leads to', async () => {
  const files = Object.fromEntries(Array.from({ length: 101 }, (_, index) => [`${index}`, `${index}`]));
  const root = directoryWith(files);
  const repository = new Repository(`${root}/app.git`);
  await repository.create();
  const store = (names) => repository.git(['hash-object', '-w', ...names.map((name) => `${root}/${name}`)]);
  const counts = async () => (await repository.git(['count-objects', '-v'])).match(/^(count|in-pack).*/gm);

  const [first, ...rest] = Object.keys(files);
  await store(rest);
  await packObjects(repository);
  expect(await counts()).toEqual(['count: 100', 'in-pack: 0']);
  const id = await store([first]);
  await packObjects(repository);
  expect(await counts()).toEqual(['count: 0', 'in-pack: 101']);
  expect(await repository.git(['cat-file', '-p', id])).toBe(first);
});
