import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { z } from 'zod';
import { Replica } from '../../src/agent/fleet/replica.ts';
import { channelPair } from '../../src/protocol/channel.ts';
import { answerUpgrade, dial } from '../../src/protocol/handshake.ts';
import { ask, obeying } from '../../src/protocol/line.ts';
import { Link } from '../../src/protocol/link.ts';
import { LINK_PROTOCOL } from '../../src/protocol/link-messages.ts';
import { directoryWith } from '../support/temp.ts';

const anything = { body: z.unknown(), result: z.unknown() };
const ORDERS = {
  double: { body: z.object({ number: z.number() }), result: z.number() },
  echo: anything,
  wait: anything,
};

async function linked() {
  const endings = [];
  const obey = obeying(ORDERS, {
    double: ({ number }) => (number === 13 ? 'unlucky' : 2 * number),
    echo: (_, { stream, signal }) =>
      pipeline(stream.iterator({ destroyOnReturn: false }), stream, { signal, end: false }),
    async wait(_, { signal, report }) {
      report({ type: 'step', text: 'Waiting' });
      await once(signal, 'abort');
      endings.push(signal.reason.code);
    },
  });
  const server = createServer().on('upgrade', (request, socket, head) =>
    answerUpgrade(
      request,
      socket,
      head,
      () => (accepted) => new Link(accepted, false, () => 'the test', obey),
    ),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const link = await dial(url, '/', {}, (socket) => new Link(socket, true, () => 'the server', obey));
  onTestFinished(() => {
    link.close();
    server.close();
  });
  return { link, url, endings, order: (name, body, terms = {}) => ask(ORDERS, link.line, name, body, terms) };
}

test('orders and answers of the wrong shape are refused, and the link goes on', async () => {
  const { order, link } = await linked();
  await expect(link.line('toString', {}, {})).rejects.toMatchObject({ code: 'incompatible' });
  for (const [name, body] of [
    ['double', { number: '2' }],
    ['double', { number: 13 }],
  ])
    await expect(order(name, body)).rejects.toMatchObject({ code: 'incompatible' });
  expect(await order('double', { number: 2, from_a_later_release: true })).toBe(4);
});

test('a message that is not of the protocol ends the link, and another version is told so', async () => {
  const { url } = await linked();
  const theirs = { type: 'order', id: 2, name: 'double', body: {}, timeout_ms: null, stream: false };
  for (const message of ['{', '{"type": "order"}', JSON.stringify(theirs), Buffer.from([1])]) {
    const socket = new WebSocket(url, LINK_PROTOCOL);
    await once(socket, 'open');
    socket.send(message);
    await once(socket, 'close');
  }
  const [, response] = await once(new WebSocket(url, 'gearshift.v0'), 'unexpected-response');
  expect(JSON.parse(String(await buffer(response))).error.message).toContain(`speaks ${LINK_PROTOCOL}`);
});

test('a stream that nobody reads holds up no other order, and then arrives whole', async () => {
  const { order } = await linked();
  const bytes = randomBytes(12 << 20);
  const [ours, stream] = channelPair();
  const echoed = order('echo', null, { stream });
  ours.end(bytes);
  await expect.poll(() => ours.readableLength).toBeGreaterThan(1 << 19);
  expect([await order('double', { number: 4 }), ours.writableFinished]).toEqual([8, false]);
  expect((await buffer(ours)).equals(bytes)).toBe(true);
  await echoed;
});

test('an order ends on both sides when it is called off, at its deadline, and with its link', async () => {
  const { order, link, endings } = await linked();
  const client = new AbortController();
  await expect(
    order('wait', null, { signal: client.signal, report: () => client.abort(new Error('Enough')) }),
  ).rejects.toThrow('Enough');
  await expect(order('wait', null, { timeoutMs: 20 })).rejects.toMatchObject({ code: 'deadline_passed' });
  await expect(order('wait', null, { report: () => link.close() })).rejects.toMatchObject({
    code: 'agent_away',
  });
  await expect
    .poll(() => endings)
    .toEqual(['cancelled', expect.stringMatching(/deadline_passed|cancelled/), 'agent_away']);
});

test('a host obeys one conductor at a time, and never one of an earlier term, also after a restart', async () => {
  const path = join(directoryWith(), 'record.json');
  const hold = (replica, holder) => {
    const link = new AbortController();
    const ended = replica.hold(holder, holder, { signal: link.signal, report() {} });
    return { ended, lose: () => link.abort() };
  };
  const replica = new Replica(path);
  const first = hold(replica, 'first');
  await replica.claim({ holder: 'first', term: 1 });
  await expect(hold(replica, 'second').ended).rejects.toMatchObject({ code: 'busy' });
  first.lose();
  hold(replica, 'second');
  await replica.claim({ holder: 'second', term: 2 });
  expect(() => replica.check({ holder: 'first', term: 3 })).toThrow('taken over');

  const restarted = new Replica(path);
  restarted.load();
  hold(restarted, 'first');
  await expect(restarted.claim({ holder: 'first', term: 1 })).rejects.toMatchObject({
    code: 'stale_conductor',
  });
});
