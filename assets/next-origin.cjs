// Preloaded into a Next.js server. Next builds `request.url` from the address that it listens at, and its only other
// mode assumes HTTPS. The two methods that build that URL are given the visitor's host and port here.

const Module = require('node:module');
const { ORIGIN } = require('./behind-router.cjs');

const { load } = Module.prototype;
Module.prototype.load = function (filename) {
  load.call(this, filename);
  if (filename.endsWith('/next/dist/server/next-server.js')) patch(this.exports.default.prototype);
};

function patch(prototype) {
  const { attachRequestMeta, runMiddleware } = prototype;
  if (!attachRequestMeta || !runMiddleware) return;

  prototype.attachRequestMeta = function (request, ...rest) {
    // Next calls itself at this origin after a server action. Under a custom server it would use `request.url`.
    const { localAddress, localPort } = (request.originalRequest ?? request).socket ?? {};
    if (localPort)
      process.env.__NEXT_PRIVATE_ORIGIN ??= `http://${/[\d.]{7,}$/.exec(localAddress)?.[0] ?? 'localhost'}:${localPort}`;
    return attachRequestMeta.call(asSeenBy(request, this), request, ...rest);
  };

  prototype.runMiddleware = async function (parameters) {
    const server = asSeenBy(parameters.request, this);
    const result = await runMiddleware.call(server, parameters);
    // Next's router would take a rewrite to the visitor's origin for one to another site, and proxy it.
    const rewrite = urlOf(result?.response?.headers.get('x-middleware-rewrite'));
    const own = rewrite && urlOf(`${rewrite.protocol}//${server.fetchHostname}:${server.port}`);
    // The leading dot keeps a path that starts with two slashes from naming a host.
    if (own && hostOf(rewrite) === hostOf(own))
      result.response.headers.set('x-middleware-rewrite', `/.${rewrite.pathname}${rewrite.search}`);
    return result;
  };
}

/** A view of the server that has the host and the port at which the visitor reached it. */
function asSeenBy(request, server) {
  const origin = urlOf((request.originalRequest ?? request)[ORIGIN]);
  if (!origin) return server;
  const seen = {
    fetchHostname: origin.hostname,
    port: Number(origin.port || (origin.protocol === 'https:' ? 443 : 80)),
  };
  return new Proxy(server, { get: (target, key) => (Object.hasOwn(seen, key) ? seen[key] : target[key]) });
}

/** Next shows middleware every loopback address as localhost. */
function hostOf({ host }) {
  return host.replace(/^(127(\.\d+){3}|\[::1\])(?=:|$)/, 'localhost');
}

function urlOf(text) {
  return text && URL.canParse(text) ? new URL(text) : undefined;
}
