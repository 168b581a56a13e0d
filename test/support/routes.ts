import { send } from '../../tools/http.ts';
import { api } from './agent.ts';

/** Every route of a running daemon, from its OpenAPI document. A test holds that to the routes that are served. */
export async function routesOf(sandbox) {
  const { paths } = await api(sandbox, 'GET', '/v1/openapi.json');
  return Object.entries(paths).flatMap(([template, operations]) =>
    Object.entries(operations).map(([method, operation]) => ({
      name: `${method.toUpperCase()} ${template}`,
      method: method.toUpperCase(),
      template,
      operation,
      scope: operation['x-scope'],
      anyApp: operation['x-any-app'] === true,
      hasApp: /\{(app|repository)\}/.test(template),
      path: (app) =>
        template
          .replace('{app}', app)
          .replace('{repository}', `${app}.git`)
          .replace(/\{\w+\}/g, 'x'),
    })),
  );
}

let addresses = 0;

/** A loopback address that has not been used yet, and so has no failed attempts against it. */
export function newAddress() {
  addresses++;
  return `127.77.${Math.floor(addresses / 250)}.${1 + (addresses % 250)}`;
}

/** A call to a daemon's --listen port. */
export function callAs(sandbox, token, method, path, options = {}) {
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...options.headers };
  return send({ port: sandbox.apiPort, localAddress: newAddress(), method, path, ...options, headers });
}

/** What the dashboard does with the code in its link. */
export function trade(sandbox, code, options = {}) {
  const headers = { 'Content-Type': 'application/json' };
  return callAs(sandbox, undefined, 'POST', '/v1/session', {
    body: JSON.stringify({ code }),
    headers,
    ...options,
  });
}

/** The token of a session that `token` makes. */
export async function signIn(sandbox, token, wanted = {}) {
  const { body } = await callAs(sandbox, token, 'POST', '/v1/session/codes', {
    body: JSON.stringify(wanted),
  });
  return JSON.parse((await trade(sandbox, JSON.parse(body).code)).body).token;
}
