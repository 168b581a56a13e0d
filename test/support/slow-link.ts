import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP relay to a port on loopback. It counts the bytes of both ways, and can hold back those towards its client. */
export async function slowLink(port) {
  const sockets = new Set();
  let limit = Infinity;
  const server = createServer((client) => {
    const far = connect(port, '127.0.0.1');
    for (const [from, to] of [
      [client, far],
      [far, client],
    ]) {
      sockets.add(from);
      from.on('error', () => {}).on('close', () => to.destroy());
      from.on('data', (bytes) => {
        link.bytes += bytes.length;
        to.write(bytes);
        if (from === far && link.bytes > limit) far.pause();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const link = {
    port: server.address().port,
    bytes: 0,
    pauseAfter: (more) => (limit = link.bytes + more),
    resume() {
      limit = Infinity;
      for (const socket of sockets) socket.resume();
    },
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return link;
}
