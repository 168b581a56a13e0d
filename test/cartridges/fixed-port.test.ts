// @module-tag slow
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { allocateAddress } from '../../src/supervise/address.ts';

test.for(["3000, '127.0.0.1'", "'3000', '127.0.0.1'", "{ port: 3000, host: '127.0.0.1' }"])(
  "a server that calls listen(%s) gets its instance's port",
  async (address) => {
    const { port } = await allocateAddress();
    const code = `const server = http.createServer().listen(${address}, () => {
      process.stdout.write(String(server.address().port));
      server.close();
    });`;
    const { stdout } = await execa('node', ['--require', './assets/fixed-port.cjs', '--eval', code], {
      env: { GEAR_FIXED_PORT: '3000', PORT: String(port) },
    });
    expect(stdout).toBe(String(port));
  },
);
