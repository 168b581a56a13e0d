import { Duplex } from 'node:stream';
import { expect, test } from 'vitest';
import { FLUSH, pktLine } from '../../src/api/pkt-line.ts';
import { RepositoryCopy } from '../../src/distribute/repository-copy.ts';
import { processesOf } from '../support/agent.ts';
import { directoryWith } from '../support/temp.ts';

test('a fetch that is called off with its request still unread ends, and leaves no git behind', async () => {
  const copy = new RepositoryCopy(directoryWith());
  await copy.repository.create();
  const stream = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  const calledOff = new AbortController();
  const fetching = copy.receive(stream, 1, calledOff.signal);
  await expect
    .poll(() =>
      processesOf(copy.repository.path)
        .map(({ command }) => command)
        .join(),
    )
    .toContain('remote-fd');

  stream.emit('data', ['version 2\n', 'ls-refs\n', 'fetch\n'].map(pktLine).join('') + FLUSH);
  // git answers while this process reads nothing. Closing over that resets the connection, where git expects an end.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  calledOff.abort(new Error('called off'));
  await expect(fetching).rejects.toThrow('called off');
  await expect.poll(() => processesOf(copy.repository.path)).toEqual([]);
});
