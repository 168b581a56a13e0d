import { constants, existsSync, openSync, rmSync } from 'node:fs';
import { serveControl } from '../protocol/control-server.ts';
import { logKeeperBequest, logKeeperOrder } from '../protocol/log-keeper.ts';
import { appendToLog } from './log-file.ts';
import { LogPipe } from './log-pipe.ts';

const pipes = new Map<string, LogPipe>();

serveControl({
  orders: logKeeperOrder,
  finish() {
    for (const pipe of pipes.values()) pipe.finish();
  },
  obey(order) {
    if (order.type === 'note') {
      const line = `${new Date().toISOString()} ${order.label}: ${order.text.replace(/[\r\n]+/g, ' ')}\n`;
      return appendToLog(order.log, Buffer.from(line));
    }
    const pipe = pipes.get(order.pipe);
    if (order.type === 'follow') {
      if (pipe || !existsSync(order.pipe)) return undefined;
      const fd = openSync(order.pipe, constants.O_RDONLY | constants.O_NONBLOCK);
      return void pipes.set(order.pipe, new LogPipe(fd, { ...order, unfinished: '', last: [] }));
    }
    if (order.type === 'tail') return pipe?.lastLines() ?? [];
    pipe?.finish();
    pipes.delete(order.pipe);
    return rmSync(order.pipe, { force: true });
  },
  files: () =>
    Object.fromEntries([...pipes].flatMap(([path, { fd }]) => (fd === undefined ? [] : [[path, fd]]))),
  bequeath: () => [...pipes.values()].map((pipe) => pipe.suspend()),
  carryOn() {
    for (const pipe of pipes.values()) pipe.resume();
  },
  async retire() {
    pipes.clear();
  },
  inherit(state, files) {
    for (const each of logKeeperBequest.parse(state))
      pipes.set(each.pipe, new LogPipe(files[each.pipe], each));
  },
});
