import { once, setMaxListeners } from 'node:events';
import { SimulatedAgent } from './agent.ts';

// The process of the simulated agents. It says "ready", joins them all when it is told to, and says "joined" each
// time that all of them have, which they do again by themselves when the director has been away.
export type News = 'ready' | 'joined';

const [url = '', count = ''] = process.argv.slice(2);
setMaxListeners(0);
process.once('disconnect', () => process.exit());

let joins = 0;
const onJoined = (): void => {
  if (++joins % Number(count) === 0) process.send?.('joined' satisfies News);
};
const agents = Array.from(
  { length: Number(count) },
  (_, index) => new SimulatedAgent(`sim${index + 1}`, url, process.env.GEAR_JOIN_TOKEN ?? '', onJoined),
);
process.send?.('ready' satisfies News);
await once(process, 'message');
await Promise.all(agents.map(({ uplink }) => uplink.start(true)));
