import { z } from 'zod';
import { absolutePath, listenAddress } from '../places.ts';

/** The defaults are those of Debian's package. */
export const haproxySettings = z
  .strictObject({
    kind: z.literal('haproxy'),
    config: absolutePath.default('/etc/haproxy/haproxy.cfg').describe('The file that HAProxy loads'),
    master: absolutePath.default('/run/haproxy-master.sock').describe("The master's socket (haproxy -S)"),
    listen: listenAddress.optional().describe('The address of a plain HTTP frontend that Gearshift writes'),
    frontend: z
      .string()
      .regex(/^[\w.:-]{1,100}$/, 'give the name of a frontend section')
      .optional()
      .describe("In place of listen, a frontend of the operator's own"),
  })
  .refine(({ listen, frontend }) => (listen === undefined) !== (frontend === undefined), {
    path: ['listen'],
    message: 'give either listen or frontend',
  });

export type HaproxySettings = z.output<typeof haproxySettings>;
