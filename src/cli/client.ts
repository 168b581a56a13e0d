import { type ClientRequest, request as httpRequest, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { EVENT_STREAM, type StreamEvent } from '../api/views.ts';
import { type ErrorBody, GearError, hasErrno } from '../base/errors.ts';
import type { Daemon } from './daemon.ts';
import { callLocally, connectTo } from './local-call.ts';
import { withProgress } from './progress.ts';
import { connectionLost, notOurs, unreachable } from './unreachable.ts';

type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
type Sender = (request: ClientRequest) => void;

const CONNECT_MS = 30_000;

/** Calls a daemon's API, over its local socket or over the network. */
export class Client {
  readonly daemon: Daemon;
  /** The one of a remote daemon's URLs that is in use. */
  #url: string | undefined;

  constructor(daemon: Daemon) {
    this.daemon = daemon;
  }

  /** Where the calls so far have gone, if over the network. */
  get url(): string | undefined {
    return this.#url;
  }

  async call<Result>(method: Method, path: string, body?: object): Promise<Result> {
    if ('url' in this.daemon || this.daemon.token)
      return this.#parse<Result>(await text(await this.open(method, path, json(body), 'application/json')));
    const answer = await callLocally(this.daemon.home, method, path, body ? JSON.stringify(body) : '').catch(
      (error: unknown) => {
        throw unreachable(this.daemon, error);
      },
    );
    if (!answer) throw connectionLost();
    if (answer.status < 300) return this.#parse<Result>(answer.body);
    throw this.#refusal(answer.body);
  }

  /** Calls a route that takes a while, and shows its progress. */
  job<Result>(method: Method, path: string, send: Sender): Promise<Result> {
    return withProgress((report) =>
      this.events<Result>(method, path, send, (event) => {
        if (
          event.type === 'step' ||
          event.type === 'notice' ||
          event.type === 'output' ||
          event.type === 'transfer'
        )
          report(event);
      }),
    );
  }

  async events<Result>(
    method: Method,
    path: string,
    send: Sender,
    onEvent: (event: StreamEvent<Result>) => void | Promise<void>,
  ): Promise<Result> {
    const response = await this.open(method, path, send, EVENT_STREAM);
    const { socket } = response;
    try {
      for await (const line of createInterface({ input: response })) {
        if (line === '') continue;
        const event = this.#parse<StreamEvent<Result>>(line);
        if (event.type === 'result') return event.result;
        if (event.type === 'error') throw fromBody(event.error);
        await onEvent(event);
      }
    } catch (error) {
      if (!hasErrno(error, 'ECONNRESET', 'EPIPE')) throw error;
    } finally {
      // The request may still be open, with input that is no longer wanted.
      socket.destroy();
    }
    throw connectionLost();
  }

  /** Resolves with a successful response, unread. */
  async open(method: Method, path: string, send: Sender, accept: string): Promise<IncomingMessage> {
    const response = await this.#request(method, path, send, accept).catch((error: unknown) => {
      throw unreachable(this.daemon, error);
    });
    if (response.statusCode && response.statusCode < 300) return response;
    const { socket } = response;
    throw this.#refusal(await text(response).finally(() => socket.destroy()));
  }

  #refusal(body: string): GearError {
    const { error } = this.#parse<{ error?: ErrorBody } | null>(body) ?? {};
    return error?.code ? fromBody(error) : notOurs(this.daemon);
  }

  async #request(method: Method, path: string, send: Sender, accept: string): Promise<IncomingMessage> {
    const { daemon } = this;
    const { socket: connection, ...target } = await this.#connect(path);
    const headers = {
      Host: target.host,
      Accept: accept,
      Connection: 'keep-alive',
      ...(daemon.token && { Authorization: `Bearer ${daemon.token}` }),
    };
    return new Promise((resolve, reject) => {
      const request = httpRequest({ method, headers, path: target.path, createConnection: connection });
      // With no agent, nothing else closes a connection that is kept alive.
      request.on('socket', (socket) => socket.once('free', () => socket.destroy()));
      send(request.on('response', resolve).on('error', reject));
    });
  }

  async #connect(path: string): Promise<{ socket: () => Socket; host: string; path: string }> {
    const { daemon } = this;
    if (!('url' in daemon))
      return {
        socket: () => connectTo(daemon.home, daemon.token ? 'sshSocket' : 'socket'),
        host: 'localhost',
        path,
      };
    this.#url ??= daemon.url.includes(',')
      ? await (await import('./leader.ts')).findLeader(daemon.url.split(','), daemon)
      : daemon.url;
    const { connectToDaemon } = await import('../protocol/connect.ts');
    const socket = await connectToDaemon(this.#url, daemon, CONNECT_MS);
    const { host, pathname, search } = new URL(this.#url + path);
    return { socket: () => socket, host, path: pathname + search };
  }

  #parse<Value>(body: string): Value {
    try {
      return JSON.parse(body) as Value;
    } catch {
      throw notOurs(this.daemon);
    }
  }
}

export function json(body?: object): Sender {
  return (request) => {
    if (body) request.setHeader('Content-Type', 'application/json');
    request.end(body && JSON.stringify(body));
  };
}

function fromBody({ code, message, hint }: ErrorBody): GearError {
  return new GearError(code, message, hint);
}
