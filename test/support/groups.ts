import { send } from '../../tools/http.ts';
import { api } from './agent.ts';

export const page = (text) => ({ 'index.html': text });

export const groupsOf = (app) => api(app.sandbox, 'GET', `/v1/apps/${app.name}/groups`);
export const groupNames = async (app) => (await groupsOf(app)).map(({ name }) => name).sort();
export const appNames = async (daemon) => (await api(daemon, 'GET', '/v1/apps')).map(({ name }) => name);

/** What a group answers at its default domain. */
export async function visit({ sandbox, name }, label, path = '/') {
  const headers = { Host: `${label}.${name}.localhost` };
  const { status, body } = await send({ port: sandbox.httpPort, path, headers });
  return status === 200 ? body : status;
}
