import { existsSync, rmSync } from 'node:fs';
import { serveControl } from '../protocol/control-server.ts';
import { logKeeperOrder } from '../protocol/log-keeper.ts';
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
      if (!pipe && existsSync(order.pipe))
        pipes.set(order.pipe, new LogPipe(order.pipe, order.log, order.label));
      return undefined;
    }
    if (order.type === 'tail') return pipe?.lastLines() ?? [];
    pipe?.finish();
    pipes.delete(order.pipe);
    return rmSync(order.pipe, { force: true });
  },
});
