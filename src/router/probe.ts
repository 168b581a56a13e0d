import * as z from 'zod/mini';
import { formatAddress } from '../base/address.ts';
import {
  PROBE_EVERY_MS,
  type Rotation,
  type Route,
  rotationSchema,
  type Target,
} from '../protocol/router.ts';
import type { Request, Response } from './messages.ts';
import { KeptAlive } from './upstream.ts';

// An edge asks a gear's router, not its app, how the gear is. The question is a header, so it takes no path from the
// app. The answer also says which gears are out of rotation, which is how an edge learns that with no director.

export const PROBE_HEADER = 'gear-probe';
/** The stamp of the rotation that the asker has. Without it, each of many gears would list many others, every time. */
const KNOWN_HEADER = 'gear-known-rotation';
const NOTHING_NEW: Rotation = { stamp: [0, 0], out: [] };
const PATIENCE_MS = 3000;
const MOST_ANSWER_BYTES = 1 << 20;

const answerSchema = z.object({ gear: z.string(), serving: z.boolean(), rotation: rotationSchema });
const keptAlive = new KeptAlive(4 * PROBE_EVERY_MS);

type ProbeAnswer = z.output<typeof answerSchema>;

/** `silent`: nothing came back in time. `refused`: whatever is at the address is not this gear. */
type Outcome = ProbeAnswer | 'silent' | 'refused';

export function probe({ id, address }: Target, key: string, known?: Rotation['stamp']): Promise<Outcome> {
  const head =
    `GET / HTTP/1.1\r\nHost: ${formatAddress(address)}\r\n${PROBE_HEADER}: ${key}\r\n` +
    `${known ? `${KNOWN_HEADER}: ${known.join()}\r\n` : ''}\r\n`;
  return new Promise((resolve) => {
    const upstream = keptAlive.to(address);
    const timer = setTimeout(() => {
      upstream.close();
      resolve('silent');
    }, PATIENCE_MS);
    const settle = (outcome: Outcome): void => {
      clearTimeout(timer);
      resolve(outcome);
    };
    let body = '';
    upstream.call('GET', false, {
      connected: ({ socket }) => socket.write(head),
      head() {},
      body(bytes) {
        body += bytes;
        if (body.length > MOST_ANSWER_BYTES) upstream.fail();
      },
      end: (bytes) => settle(answerOf(id, body + bytes)),
      failed: () => settle('refused'),
    });
  });
}

/** The status is 200 only for a gear that should be sent requests. */
export function answerProbe(asked: Request, response: Response, gear: Route['gear'], serving: boolean): void {
  const answer = (status: number, body: string): void => {
    response.writeHead(status, undefined, [
      'Content-Type',
      'application/json',
      'Content-Length',
      String(body.length),
    ]);
    response.end(body, 'latin1');
  };
  if (!gear || asked.headers[PROBE_HEADER] !== gear.key) return answer(403, '');
  const { id, rotation } = gear;
  const known = asked.headers[KNOWN_HEADER]?.toString().split(',').map(Number);
  const news = !known || isLater(rotation.stamp, known) ? rotation : NOTHING_NEW;
  answer(
    serving && !rotation.out.includes(id) ? 200 : 503,
    JSON.stringify({ gear: id, serving, rotation: news } satisfies ProbeAnswer),
  );
}

export function isLater(
  [term = 0, serial = 0]: number[],
  [otherTerm = 0, otherSerial = 0]: number[],
): boolean {
  return (term - otherTerm || serial - otherSerial) > 0;
}

function answerOf(gear: string, bytes: string): Outcome {
  try {
    const answer = answerSchema.parse(JSON.parse(Buffer.from(bytes, 'latin1').toString()));
    return answer.gear === gear ? answer : 'refused';
  } catch {
    return 'refused';
  }
}
