import { createHmac, randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { send } from '../../tools/http.ts';
import { api, json, succeeded } from './agent.ts';

export async function post(daemon, path, body, headers = {}) {
  const answer = await send({ port: daemon.apiPort, method: 'POST', path, body, headers });
  return { code: answer.status, ...JSON.parse(answer.body) };
}

/** A git server that asks for a password: the repository of another app on `server`, which deploys nothing. */
export async function upstreamFor(app, server) {
  const name = `upstream-${randomUUID().slice(0, 8)}`;
  const { git_url: url } = await api(server, 'POST', '/v1/apps', { name });
  await api(server, 'PATCH', `/v1/apps/${name}/config`, { auto_deploy: false });
  const { token } = await api(server, 'POST', '/v1/tokens', { scope: 'deploy', app: name });
  return { url, token, ...pusher(app, url.replace('//', `//gear:${token}@`)) };
}

/** `push` commits any `files`, pushes, and gives the payload that tells of it. */
export function pusher(app, url) {
  let tip = '0'.repeat(40);
  return {
    async push(files?) {
      if (files) await app.commit(files);
      succeeded(await app.git('push', '--force', url, 'main'));
      const before = tip;
      tip = await app.head();
      return { ref: 'refs/heads/main', before, after: tip };
    },
  };
}

/** Makes a webhook, and sends to it as GitHub or GitLab does. */
export async function sender(app, kind, { url, token = '' }) {
  const daemon = app.sandbox;
  const args = ['webhooks', 'create', kind, '-a', app.name, '--json', '--upstream', url];
  const made = await json(
    daemon.gear(token ? [...args, '--credential-stdin'] : args, { input: token && `${token}\n` }),
  );
  const path = `/v1/apps/${app.name}/webhooks/deliveries`;
  const deliver = (
    payload,
    { event = 'push', id = randomUUID(), secret = made.secret, form = false } = {},
  ) => {
    const text = typeof payload === 'string' ? payload : JSON.stringify(payload);
    const body = form ? `payload=${encodeURIComponent(text)}` : text;
    const headers =
      kind === 'github'
        ? {
            'X-GitHub-Event': event,
            'X-GitHub-Delivery': id,
            'X-Hub-Signature-256': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`,
          }
        : {
            'X-Gitlab-Event': `${event.replace(/\b\w/g, (letter) => letter.toUpperCase())} Hook`,
            'Idempotency-Key': id,
            'X-Gitlab-Token': secret,
          };
    const type = form ? 'application/x-www-form-urlencoded' : 'application/json';
    return post(daemon, made.path, body, { ...headers, 'Content-Type': type });
  };
  const ended = async ({ id }) => {
    const read = () => api(daemon, 'GET', `${path}/${id}`);
    await expect.poll(async () => (await read()).finished_at, { timeout: 120_000 }).toBeTruthy();
    return read();
  };
  const outcome = async (payload, options?) => ended(await deliver(payload, options));
  return { ...made, deliver, ended, outcome };
}

/** What GitHub or GitLab says of request 7, as the arguments of `deliver`. `second` is its time. */
export function requestEvent(kind, action, sha, second, { fork = false } = {}) {
  const closed = action === 'closed';
  const time = `2026-01-01T00:00:${String(second).padStart(2, '0')}Z`;
  if (kind === 'github') {
    const [head, base] = [fork ? 2 : 1, 1].map((id) => ({ sha, repo: { id } }));
    const request = { number: 7, state: closed ? 'closed' : 'open', updated_at: time, head, base };
    return [{ action, number: 7, pull_request: request }, { event: 'pull_request' }];
  }
  const request = {
    iid: 7,
    action: { opened: 'open', reopened: 'reopen', closed: 'merge' }[action] ?? 'update',
    state: closed ? 'merged' : 'opened',
    updated_at: time.replace('T', ' ').replace('Z', ' UTC'),
    ...(action === 'synchronize' && { oldrev: 'a'.repeat(40) }),
    source_project_id: fork ? 2 : 1,
    target_project_id: 1,
    last_commit: { id: sha },
  };
  return [{ object_kind: 'merge_request', object_attributes: request }, { event: 'merge request' }];
}
