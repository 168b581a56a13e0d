// Preloaded into the web process of a Node framework. Most of them read the scheme and the client's address from the
// request's socket, which is the router's. This gives each request a view of its socket that describes the visitor.

const { subscribe } = require('node:diagnostics_channel');
const dns = require('node:dns');
const { isIP, isIPv6 } = require('node:net');

const LOOPBACK = /^(::1$|(::ffff:)?127\.)/;

/** On a request that came through the router: its public origin. A health check has none. */
const ORIGIN = Symbol('origin');

subscribe('http.server.request.start', ({ request, socket }) => {
  const { headers } = request;
  const address = headers['x-forwarded-for']?.split(',').at(-1).trim();
  // A server that listens on every address can also be reached directly, by a client that makes up these headers.
  if (!isIP(address) || !LOOPBACK.test(socket.remoteAddress)) return;
  const encrypted = headers['x-forwarded-proto'] === 'https';
  request[ORIGIN] = `${encrypted ? 'https' : 'http'}://${headers['x-forwarded-host'] ?? headers.host}`;
  // The router uses one connection for many visitors, so the socket itself must not change.
  request.socket = viewOf(socket, {
    remoteAddress: address,
    remoteFamily: isIPv6(address) ? 'IPv6' : 'IPv4',
    ...(encrypted && { encrypted }),
  });
});

// An app may fetch from its own origin. Browsers resolve NAME.localhost by themselves, and most hosts do not.
const { lookup } = dns;
dns.lookup = Object.defineProperties(
  (name, ...rest) => lookup(/\.localhost$/i.test(name) ? '127.0.0.1' : name, ...rest),
  Object.getOwnPropertyDescriptors(lookup),
);

function viewOf(socket, overrides) {
  return new Proxy(socket, {
    get(target, key) {
      if (Object.hasOwn(overrides, key)) return overrides[key];
      const value = target[key];
      return typeof value === 'function' && key !== 'constructor' ? value.bind(target) : value;
    },
    set: (target, key, value) => Reflect.set(target, key, value),
  });
}

module.exports = { ORIGIN };
