import { type IncomingHttpHeaders, type RequestOptions, request } from 'node:http';
import { buffer } from 'node:stream/consumers';

export interface Answer {
  status: number | undefined;
  headers: IncomingHttpHeaders;
  body: string;
}

/** One request to loopback, never retried. Unlike fetch, it can set Host. */
export function send(options: RequestOptions & { body?: string | Buffer }): Promise<Answer> {
  return new Promise((resolve, reject) => {
    request({ agent: false, ...options, host: '127.0.0.1' }, (response) => {
      buffer(response).then(
        (body) => resolve({ status: response.statusCode, headers: response.headers, body: body.toString() }),
        reject,
      );
    })
      .on('error', reject)
      .end(options.body);
  });
}
