import { rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { z } from 'zod';
import { messageOf, toGearError } from '../base/errors.ts';
import { socketPath } from '../base/socket-path.ts';
import { CONTROL_VERSION, exitOrder, type Reply, requestSchema } from './control.ts';

export interface HelperProgram<Order> {
  orders: z.ZodType<Order>;
  /** Called in the order in which orders arrive. Replies may overtake each other. */
  obey(order: Order): unknown;
  finish(): void | Promise<void>;
}

/** The main function of a helper process, whose one argument is the path of its socket. */
export function serveControl<Order>(program: HelperProgram<Order>): void {
  const path = process.argv[2];
  if (!path) throw new Error('This program is started by `gear agent`.');

  const exit = async (): Promise<void> => {
    await program.finish();
    process.exit(0);
  };

  const answer = async (socket: Socket, line: string): Promise<void> => {
    const { version, id, order } = requestSchema.parse(JSON.parse(line));
    const reply = (body: Omit<Reply, 'id'>): boolean => socket.write(`${JSON.stringify({ id, ...body })}\n`);
    if (exitOrder.safeParse(order).success) {
      reply({});
      return exit();
    }
    try {
      if (version !== CONTROL_VERSION)
        throw new Error(`it speaks version ${CONTROL_VERSION}, not ${version}`);
      reply({ result: await program.obey(program.orders.parse(order)) });
    } catch (error) {
      const { code, message, hint } = toGearError(error);
      if (code === 'listen_failed') reply({ error: { code, message, hint } });
      else
        reply({
          error: {
            code: 'helper_failed',
            message: messageOf(error),
            hint: 'Run `gear down`, then `gear agent`.',
          },
        });
    }
  };

  // The agent starts a helper under a lock, so a socket found here is a dead helper's.
  rmSync(path, { force: true });
  createServer((socket) => {
    const drop = (): void => void socket.destroy();
    createInterface({ input: socket })
      .on('error', drop)
      .on('line', (line) => void answer(socket, line).catch(drop));
  }).listen(socketPath(path));
  process.once('SIGTERM', () => void exit());
}
