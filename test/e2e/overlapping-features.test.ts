import { expect, test } from 'vitest';
import { api, succeeded, useAgent } from '../support/agent.ts';
import { groupsOf, page, visit } from '../support/groups.ts';
import { sender } from '../support/webhooks.ts';

const { sandbox, create } = useAgent();

test('a delivery to a pinned preview is not reported as deployed', async () => {
  const app = await create(page('one'), { previews: 'branches' });
  const github = await sender(app, 'github', { url: app.path });
  const deliver = async () => github.outcome({ ref: 'refs/heads/topic', after: await app.head() });
  succeeded(await app.git('checkout', '-b', 'topic'));
  expect((await deliver()).status).toBe('deployed');
  const [group] = await groupsOf(app);
  await api(sandbox, 'PATCH', `/v1/apps/${group.app}/config`, { pinned: true });

  await app.commit(page('two'));
  expect(await deliver()).toMatchObject({ status: 'fetched', reason: expect.stringContaining('waits') });
  expect(await visit(app, 'topic')).toBe('one');
});

test("no domain is lost when the broker's aliases and the API's domains are added at once", async () => {
  const app = await create(page('one'));
  const names = Array.from({ length: 12 }, (_, index) => `site-${index}.test`);
  const add = (name, index) =>
    index % 2
      ? api(sandbox, 'POST', `/v1/apps/${app.name}/domains`, { domains: [name] })
      : api(sandbox, 'POST', `/applications/${app.name}/events`, { event: 'add-alias', alias: name });
  await Promise.all(names.map(add));
  const { domains } = await api(sandbox, 'GET', `/v1/apps/${app.name}/config`);
  expect(domains).toEqual(expect.arrayContaining(names));
});
