// Preloaded into an app whose main file listens on a fixed port, which two instances cannot share. An HTTP server
// that asks for that port gets the instance's own.

const { Server } = require('node:http');

const listen = Reflect.get(Server.prototype, 'listen');
Server.prototype.listen = function (first, ...rest) {
  const { GEAR_FIXED_PORT, PORT } = process.env;
  if (String(first?.port ?? first) !== GEAR_FIXED_PORT) return listen.call(this, first, ...rest);
  return listen.call(this, first.port ? { ...first, port: Number(PORT) } : Number(PORT), ...rest);
};
