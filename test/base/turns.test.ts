import { expect, test } from 'vitest';
import { unattended } from '../../src/base/progress.ts';
import { Turns } from '../../src/base/turns.ts';

test("the status never shows an earlier command's last step as the work under way", async () => {
  const turns = new Turns();
  await turns.take('deploys', unattended(), async ({ report }) => report({ type: 'step', text: 'Building' }));
  expect(await turns.take('activations', unattended(), async () => turns.activity)).toBe('Starting');
});

test('work that begins beside other work leaves its step in the status', async () => {
  const turns = new Turns();
  const seen = await turns.take('deploys', unattended(), async (job) => {
    job.report({ type: 'step', text: 'Building' });
    return turns.take('activations', job, async () => turns.activity);
  });
  expect(seen).toBe('Building');
});
