import { Agent, type IncomingMessage, request, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import { type Route, rotationSchema, type Target } from '../protocol/router.ts';

// An edge asks a gear's router, not its app, how the gear is. The question is a header, so it takes no path from the
// app. The answer also says which gears are out of rotation, which is how an edge learns that with no director.

export const PROBE_HEADER = 'gear-probe';
const PATIENCE_MS = 3000;

const answerSchema = z.object({ gear: z.string(), serving: z.boolean(), rotation: rotationSchema });
const connections = new Agent({ keepAlive: true, noDelay: true, timeout: 30_000 });

export type ProbeAnswer = z.output<typeof answerSchema>;

/** `silent`: nothing came back in time. `refused`: whatever is at the address is not this gear. */
export function probe({ id, address }: Target, key: string): Promise<ProbeAnswer | 'silent' | 'refused'> {
  return new Promise((resolve) => {
    const asked = request(
      { ...address, agent: connections, headers: { [PROBE_HEADER]: key } },
      (response) => {
        text(response)
          .then((body) => answerSchema.parse(JSON.parse(body)))
          .then((answer) => end(answer.gear === id ? answer : 'refused'))
          .catch(() => end('refused'));
      },
    );
    const timer = setTimeout(() => {
      end('silent');
      asked.destroy();
    }, PATIENCE_MS);
    const end = (outcome: ProbeAnswer | 'silent' | 'refused'): void => {
      clearTimeout(timer);
      resolve(outcome);
    };
    asked.on('error', () => end('refused')).end();
  });
}

/** The status is 200 only for a gear that should be sent requests. */
export function answerProbe(
  asked: IncomingMessage,
  response: ServerResponse,
  gear: Route['gear'],
  serving: boolean,
): void {
  asked.resume();
  if (!gear || asked.headers[PROBE_HEADER] !== gear.key) return void response.writeHead(403).end();
  const { id, rotation } = gear;
  response.writeHead(serving && !rotation.out.includes(id) ? 200 : 503, {
    'Content-Type': 'application/json',
  });
  response.end(JSON.stringify({ gear: id, serving, rotation } satisfies ProbeAnswer));
}
