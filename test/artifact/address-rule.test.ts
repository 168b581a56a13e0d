import { expect, test } from 'vitest';
import { isRange, mayConnect } from '../../src/artifact/address-rule.ts';

// The rule is a pure function: nothing here opens a connection.
const allowedOf = (addresses, ranges = []) =>
  addresses.split(/\s+/).filter((address) => mayConnect(address, ranges));

test('private, loopback and link-local addresses are refused, however they are written', () => {
  const refused = `127.0.0.1 127.255.0.9 0.0.0.0 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254 100.64.0.1
    224.0.0.1 255.255.255.255 :: ::1 fe80::1 fe80::1%eth0 fc00::1 fd00:ec2::254 ff02::1 ::ffff:127.0.0.1 ::ffff:a9fe:a9fe
    0:0:0:0:0:FFFF:10.0.0.1 ::127.0.0.1 64:ff9b::a00:1 2002:c0a8:101:: 2001:0:1::1 localhost 2130706433`;
  expect(allowedOf(refused)).toEqual([]);
});

test('public addresses are allowed', () => {
  const open =
    '203.0.113.7 172.15.255.255 172.32.0.0 100.128.0.1 2001:db8::1 ::ffff:203.0.113.7 64:ff9b::cb00:7107';
  expect(allowedOf(open).join(' ')).toBe(open);
});

test("the operator's ranges open what they name and nothing else", () => {
  expect(
    allowedOf('10.1.2.3 ::ffff:10.1.0.1 10.2.0.1 127.0.0.1 127.0.0.2 fd00::5 fe80::1', [
      '10.1.0.0/16',
      '127.0.0.1',
      'fd00::/8',
    ]),
  ).toEqual(['10.1.2.3', '::ffff:10.1.0.1', '127.0.0.1', 'fd00::5']);
  expect(['10.0.0.0/8', '::1', '10.0.0.0/33', '10.0.0.0/', 'intranet', ''].filter(isRange)).toEqual([
    '10.0.0.0/8',
    '::1',
  ]);
});
