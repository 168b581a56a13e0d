import { expect, test, vi } from 'vitest';

// Every agent then begins its search at the same port.
const START = vi.hoisted(() => process.pid % 20_000);
vi.mock('node:crypto', async (original) => ({
  ...(await original()),
  randomInt: (least, most) => (most === undefined ? START % least : least),
}));

function newAgent() {
  vi.resetModules();
  return import('../../src/supervise/address.ts');
}

test('two agents on a host never give one port to instances that have yet to listen', async () => {
  const [one, other, third] = [await newAgent(), await newAgent(), await newAgent()];
  const [first, second] = [await one.allocateAddress(), await other.allocateAddress()];
  expect(second.port).not.toBe(first.port);

  one.releasePort(first.port);
  other.releasePort(second.port);
  const again = await third.allocateAddress();
  third.releasePort(again.port);
  expect(again.port).toBe(first.port);
});
