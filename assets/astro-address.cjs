// Preloaded into Astro's server, which takes the first address in X-Forwarded-For for the client's. A client can forge
// every address there but the last, which the router adds.

require('node:diagnostics_channel').subscribe('http.server.request.start', ({ request: { headers } }) => {
  headers['x-forwarded-for'] &&= headers['x-forwarded-for'].split(',').at(-1).trim();
});
