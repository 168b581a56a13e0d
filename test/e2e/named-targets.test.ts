import { describe, expect, test } from 'vitest';
import { api, hook, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';
import { build } from '../support/canary.ts';
import { meeting, useFleet } from '../support/fleet.ts';

describe('on one gear', () => {
  const { sandbox, deploy } = useAgent();
  const post = (app, route, body?) => api(sandbox, 'POST', `/v1/apps/${app.name}/${route}`, body);
  const target = async (app) => (await app.status()).rollback_to;

  test('the status names the deployment that a rollback with no id goes to', async () => {
    const app = await deploy();
    expect(await target(app)).toBeNull();
    await app.release(version('v2'));
    const [second, first] = await app.deployments();
    // The one that served last is now the one that was built last.
    await post(app, 'activate', { id: first.id });
    expect(await target(app)).toBe(second.id);
    expect((await post(app, 'rollback')).id).toBe(second.id);
    expect(await target(app)).toBeNull();
  });

  test('an abort that names a deployment ends no canary of another', async () => {
    const app = await deploy();
    const [active] = await app.deployments();
    const id = await build(app, version('v2'));
    await post(app, 'canary', { id, weight: 10 });
    expect(await target(app)).toBe(active.id);

    expect(await post(app, 'abort', { id: active.id })).toEqual({ aborted: false });
    for (const [wrong, code] of [
      ['', 'deployment_not_found'],
      ['nothing', 'deployment_not_found'],
      [7, 'invalid_input'],
    ])
      expect((await post(app, 'abort', { id: wrong })).error.code).toBe(code);
    expect((await app.status()).canary.state).toBe('running');

    expect(await post(app, 'abort', { id: id.slice(0, 8) })).toEqual({ aborted: true });
    expect((await app.status()).canary.state).toBe('aborted');
    expect(await post(app, 'abort', 'any other body')).toEqual({ aborted: false });
  });
});

describe('on several', () => {
  const { deploy } = useFleet(1);

  test('an abort ends only the rollout that it names, and a rollback from a part of the gears goes to the active deployment', async () => {
    const app = await deploy(2, NODE_APP);
    const [first] = await app.deployments();
    const pushed = app.tryRelease({ ...version('v2'), ...hook('deploy', meeting('v2')) });
    await app.reached('v2');
    const [second] = await app.deployments();
    expect(await app.call('POST', '/abort', { id: first.id })).toEqual({ aborted: false });
    expect((await app.status()).rollout.state).toBe('running');
    expect(await app.call('POST', '/abort', { id: second.id })).toEqual({ aborted: true });
    expect((await pushed).status).toBe(1);
    expect((await app.status()).rollback_to).toBeNull();

    app.open('v2');
    succeeded(await app.gear('activate', second.id, '--gears', '50%'));
    expect((await app.status()).rollback_to).toBe(first.id);
    expect((await app.call('POST', '/rollback')).id).toBe(first.id);
  });
});
