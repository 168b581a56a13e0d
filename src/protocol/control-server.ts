import { rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type * as z from 'zod/mini';
import { messageOf, toGearError } from '../base/errors.ts';
import { socketPath } from '../base/socket-path.ts';
import { CONTROL_VERSION, commonOrder, INHERIT, type Reply, requestSchema } from './control.ts';
import { type Estate, handOver, inherit } from './handover.ts';

interface HelperProgram<Order> extends Estate {
  orders: z.ZodMiniType<Order>;
  /** Called in the order in which orders arrive. Replies may overtake each other. */
  obey(order: Order): unknown;
  finish(): void | Promise<void>;
}

/** The main function of a helper process, whose arguments are the path of its socket and the name of its build. */
export function serveControl<Order>(program: HelperProgram<Order>): void {
  const [path, build = '', mode] = process.argv.slice(2);
  if (!path) throw new Error('This program is started by `gear agent`.');
  const server = new ControlServer(program, path, build);
  if (mode === INHERIT) void inherit(program, () => server.listen());
  else server.listen();
}

class ControlServer<Order> {
  readonly #program: HelperProgram<Order>;
  readonly #path: string;
  readonly #build: string;
  readonly #connections = new Set<Socket>();
  /** A handover or the exit. Orders wait for it, so that none changes what is being handed over. */
  #busy: Promise<void> | undefined;

  constructor(program: HelperProgram<Order>, path: string, build: string) {
    this.#program = program;
    this.#path = path;
    this.#build = build;
  }

  listen(): void {
    // A helper runs under a lock, so a socket found here is that of one which is dead or replaced.
    rmSync(this.#path, { force: true });
    createServer((socket) => {
      const drop = (): void => void socket.destroy();
      this.#connections.add(socket.once('close', () => this.#connections.delete(socket)));
      createInterface({ input: socket })
        .on('error', drop)
        .on('line', (line) => void this.#answer(socket, line).catch(drop));
    }).listen(socketPath(this.#path));
    process.once('SIGTERM', () => void this.#exit());
  }

  async #answer(socket: Socket, line: string): Promise<void> {
    const { version, id, order } = requestSchema.parse(JSON.parse(line));
    const reply = (body: Omit<Reply, 'id'>): void =>
      void socket.write(`${JSON.stringify({ id, ...body })}\n`);
    while (this.#busy) await this.#busy;
    if (socket.writableEnded) return;
    const common = commonOrder.safeParse(order).data;
    if (common?.type === 'exit') {
      reply({});
      return this.#exit();
    }
    if (common?.type === 'identify') return reply({ result: this.#build });
    if (common?.type === 'replace') {
      this.#busy = this.#replace(common.command, common.aside, reply).finally(() => (this.#busy = undefined));
      return;
    }
    try {
      if (version !== CONTROL_VERSION)
        throw new Error(`it speaks version ${CONTROL_VERSION}, not ${version}`);
      reply({ result: await this.#program.obey(this.#program.orders.parse(order)) });
    } catch (error) {
      reply(failure(error));
    }
  }

  async #replace(command: string[], aside: string, reply: (body: Omit<Reply, 'id'>) => void): Promise<void> {
    try {
      await handOver(this.#program, command, this.#path, aside);
    } catch (error) {
      return reply(failure(error));
    }
    reply({});
    // Whoever is connected meant to reach the helper in charge, and now dials again.
    for (const socket of this.#connections) socket.end();
    process.once('exit', () => rmSync(aside, { force: true }));
    void this.#program.retire().then(() => this.#exit());
  }

  async #exit(): Promise<void> {
    while (this.#busy) await this.#busy;
    this.#busy = Promise.resolve(this.#program.finish()).then(() => process.exit(0));
  }
}

function failure(error: unknown): Pick<Reply, 'error'> {
  const { code, message, hint } = toGearError(error);
  if (code === 'listen_failed') return { error: { code, message, hint } };
  return {
    error: { code: 'helper_failed', message: messageOf(error), hint: 'Run `gear down`, then `gear agent`.' },
  };
}
