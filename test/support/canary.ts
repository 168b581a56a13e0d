import { Agent } from 'node:http';
import { send } from '../../tools/http.ts';
import { json, succeeded, version } from './agent.ts';

/** The test app, with `code` run before each request to /orders. */
const withOrders = (name, code) => ({
  'server.js': version(name)['server.js'].replace("if (route === 'orders') {", `$& ${code}`),
});
export const failsAFifth = (name) =>
  withOrders(
    name,
    'if ((globalThis.seen = (globalThis.seen ?? 0) + 1) % 5 === 0) return response.writeHead(500).end();',
  );
export const slow = (name, ms) => withOrders(name, `await new Promise((go) => setTimeout(go, ${ms}));`);

/** A busy test machine makes any version slow at times, so only the test of latency has a margin that can be met. */
export const PATIENT = { canary_latency_margin: '600000ms', canary_min_requests: 20 };

/** Builds a version without activating it, and gives its id. */
export async function build(app, files) {
  await app.commit(files);
  succeeded(await app.push('+main:next'));
  return (await json(app.gear('build', 'next', '--json'))).id;
}

/** The answers to `count` visitors who come with no cookie. */
export async function newVisitors(port, host, count) {
  const agent = new Agent({ keepAlive: true, maxSockets: 8 });
  const visit = () => send({ port, headers: { Host: host }, agent });
  return Promise.all(Array.from({ length: count }, visit)).finally(() => agent.destroy());
}

export const cookieOf = ({ headers }) => headers['set-cookie'][0].split(';')[0];
export const shareOf = (answers, name) =>
  (100 * answers.filter(({ body }) => body === name).length) / answers.length;
