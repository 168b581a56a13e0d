import { type IncomingMessage, type RequestOptions, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { hasErrno, messageOf } from '../../base/errors.ts';
import { socketPath } from '../../base/socket-path.ts';
import { edgeFailed } from '../driver.ts';

const READ_MS = 10_000;
const LOAD_MS = 60_000;

/** Caddy's admin API. Each change is a load of the whole configuration, which Caddy undoes itself if it fails. */
export class Admin {
  readonly #where: string;

  constructor(where: string) {
    this.#where = where;
  }

  async call(
    method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE',
    path: string,
    body?: unknown,
  ): Promise<unknown> {
    const exchange = async (): Promise<[number | undefined, string]> => {
      const response = await this.#send(method, path, body);
      return [response.statusCode, await text(response)];
    };
    const [status, answer] = await exchange()
      .catch((error: unknown) => {
        // Caddy replaces its admin listener after each load.
        if (method === 'GET' && hasErrno(error, 'ECONNRESET', 'EPIPE')) return exchange();
        throw error;
      })
      .catch((error: unknown) => {
        throw edgeFailed(
          `Cannot reach Caddy's admin API at ${this.#where}: ${messageOf(error) || 'the connection was refused'}.`,
          "Check that Caddy runs, and that --admin is its admin address and open to the daemon's user.",
        );
      });
    let value: unknown;
    try {
      value = JSON.parse(answer || 'null');
    } catch {
      throw this.notCaddy();
    }
    if (status === 200) return value;
    const { error } = Object(value) as { error?: unknown };
    if (typeof error !== 'string') throw this.notCaddy();
    throw edgeFailed(
      `Caddy refused: ${error.slice(0, 500)}`,
      'It serves what it did before. Look at its log.',
    );
  }

  notCaddy(): Error {
    return edgeFailed(`What answers at ${this.#where} is not Caddy's admin API.`, 'Check --admin.');
  }

  #send(method: string, path: string, body: unknown): Promise<IncomingMessage> {
    const type = { 'Content-Type': 'application/json' };
    const options: RequestOptions = {
      method,
      path,
      agent: false,
      timeout: method === 'GET' ? READ_MS : LOAD_MS,
    };
    return new Promise((resolve, reject) => {
      // On a socket, Caddy 2.6 takes only an empty Host.
      const sent = this.#where.startsWith('/')
        ? request({
            ...options,
            socketPath: socketPath(this.#where),
            setHost: false,
            headers: { ...type, Host: '' },
          })
        : request(this.#where, { ...options, headers: type });
      sent.on('timeout', () => sent.destroy(new Error('it does not answer')));
      sent.on('response', resolve).on('error', reject);
      sent.end(body === undefined ? undefined : JSON.stringify(body));
    });
  }
}
