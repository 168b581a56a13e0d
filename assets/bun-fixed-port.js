// Preloaded into a Bun app whose main file listens on a fixed port, which two instances cannot share. A server that
// asks for that port gets the instance's own.

import './fixed-port.cjs';

const { serve } = Bun;
Bun.serve = (options) => {
  const { GEAR_FIXED_PORT, PORT } = process.env;
  if (String(options?.port) === GEAR_FIXED_PORT) options.port = Number(PORT);
  return serve(options);
};
