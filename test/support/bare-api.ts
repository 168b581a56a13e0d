import { once } from 'node:events';
import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { onTestFinished } from 'vitest';
import { createApi } from '../../src/api/api.ts';
import { Facilities } from '../../src/api/facilities.ts';
import { homePaths } from '../../src/base/home.ts';
import { fileShelf } from '../../src/base/shelf.ts';

/** Stands for whatever routes take from their daemon while they are being declared. */
const anything = new Proxy(() => {}, {
  get: (_, key) => (key === 'apps' ? () => [] : anything),
  apply: () => anything,
});

/** The API in this process, with no apps behind it, and with `more` routes than its own. */
export async function bareApi(home, more = []) {
  const facilities = new Facilities(homePaths(home), fileShelf(home), {}, anything);
  const own = facilities.routes.bind(facilities);
  facilities.routes = (operations) => [...own(operations), ...more];
  const hono = createApi(anything, facilities, {});
  const server = createServer(
    getRequestListener((request, env) => hono.fetch(request, { ...env, door: 'network' })),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    server.close();
    await facilities.close();
  });
  return { hono, facilities, apiPort: server.address().port };
}
