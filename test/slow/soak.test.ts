// @module-tag slow
import { expect, onTestFinished, test } from 'vitest';
import { Soak } from '../../tools/soak.ts';

test('deploys, failures and rollbacks leave no descriptor, process, directory or ref behind', async () => {
  const soak = new Soak();
  onTestFinished(() => soak.close());
  await soak.start();
  // The agent, its two helpers and the app; five kept deployments with a pin each; the app's pipe.
  const atRest = { processes: 4, deployments: 5, hiddenRefs: 5, scratch: 1 };
  await soak.round();
  await expect.poll(() => soak.counts()).toMatchObject(atRest);
  const first = await soak.counts();

  await soak.round();
  await soak.round();
  // The first count may have caught an idle connection or a late step of upkeep, so less is no fault. A leak would be
  // larger than that by now.
  const growth = async () => {
    const { descriptors, cachedFiles, ...rest } = await soak.counts();
    const more = Object.entries(descriptors).filter(([name, count]) => count > first.descriptors[name]);
    return { ...rest, more, moreFiles: cachedFiles > first.cachedFiles };
  };
  await expect.poll(growth).toEqual({ ...atRest, more: [], moreFiles: false });
  expect(soak.failures).toEqual([]);
});
