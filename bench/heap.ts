import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { send } from '../tools/http.ts';

// Where SIGUSR1 makes a Node process open its inspector.
const [HOST, PORT] = ['127.0.0.1', 9229];

/** The bytes of data that a Node process still holds after a full collection. Compiled code is left out. */
export async function liveHeapOf(pid: number): Promise<number> {
  await until(isFree, `Something else listens on port ${PORT}, which the inspector needs.`);
  process.kill(pid, 'SIGUSR1');
  const socket = new WebSocket(await until(inspectorUrl, `Process ${pid} opened no inspector.`));
  await once(socket, 'open');
  const ask = async (method: string, params: object): Promise<unknown> => {
    socket.send(JSON.stringify({ id: 1, method, params }));
    const [answer] = (await once(socket, 'message')) as [Buffer];
    return (JSON.parse(String(answer)) as { result?: { result?: { value: unknown } } }).result?.result?.value;
  };
  await ask('HeapProfiler.collectGarbage', {});
  const bytes = await ask('Runtime.evaluate', {
    expression: `setTimeout(() => process.getBuiltinModule('inspector').close(), 100),
      process.getBuiltinModule('v8').getHeapSpaceStatistics()
        .filter(({ space_name }) => !space_name.startsWith('code_'))
        .reduce((sum, { space_used_size }) => sum + space_used_size, process.memoryUsage().arrayBuffers)`,
  });
  socket.close();
  if (typeof bytes !== 'number') throw new Error(`Process ${pid} did not tell its heap's size.`);
  return bytes;
}

async function isFree(): Promise<true> {
  const server = createServer().listen(PORT, HOST);
  await once(server, 'listening');
  await once(server.close(), 'close');
  return true;
}

async function inspectorUrl(): Promise<string> {
  const { body } = await send({ port: PORT, path: '/json/list' });
  const [{ webSocketDebuggerUrl }] = JSON.parse(body) as [{ webSocketDebuggerUrl: string }];
  return webSocketDebuggerUrl;
}

async function until<T>(attempt: () => Promise<T>, failure: string): Promise<T> {
  for (let tries = 0; tries < 200; tries++, await setTimeout(25)) {
    const result = await attempt().catch(() => undefined);
    if (result !== undefined) return result;
  }
  throw new Error(failure);
}
