import { expect, test } from 'vitest';
import { api, NODE_APP, succeeded } from '../support/agent.ts';
import { useFleet } from '../support/fleet.ts';

const { fleet, create } = useFleet(1);
const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA';

test("what an agent has made for a director's app is no good for a later app of the name", async () => {
  const [{ name }, [agent]] = [await create(1, NODE_APP), fleet.agents];
  await api(agent, 'POST', '/v1/tokens', { scope: 'deploy', app: name });
  await api(agent, 'POST', '/v1/keys', { key: KEY, app: name });
  await api(agent, 'POST', `/v1/apps/${name}/webhooks`, {});
  const counts = () =>
    Promise.all(
      ['tokens', 'keys', `apps/${name}/webhooks`].map(
        async (path) => (await api(agent, 'GET', `/v1/${path}`)).length,
      ),
    );
  expect(await counts()).toEqual([1, 1, 1]);

  succeeded(await fleet.director.gear(['destroy', name, '--yes']));
  succeeded(await fleet.director.gear(['create', name]));
  expect(await counts()).toEqual([0, 0, 0]);
});
