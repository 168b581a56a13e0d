import { BlockList, isIP } from 'node:net';

// The ranges of IANA's special-purpose registries that are not reachable from the internet, with multicast.
const NOT_PUBLIC_V4 = [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.0.0.0/24',
  '192.168.0.0/16',
  '198.18.0.0/15',
  '224.0.0.0/3',
];
const GLOBAL_V6 = ['2000::/3'];
const TEREDO = ['2001::/32'];

/** Whether a download may connect to an IP address: a public one, or one in the operator's `allowed` ranges. */
export function mayConnect(address: string, allowed: readonly string[]): boolean {
  const ip = embeddedV4(address) ?? address;
  const family = isIP(ip) === 4 ? 'ipv4' : 'ipv6';
  if (isIP(ip) === 0) return false;
  const isIn = (ranges: readonly string[]): boolean => rangeList(ranges).check(ip, family);
  return isIn(allowed) || (family === 'ipv4' ? !isIn(NOT_PUBLIC_V4) : isIn(GLOBAL_V6) && !isIn(TEREDO));
}

export function isRange(text: string): boolean {
  try {
    return /^[^/]+(\/\d+)?$/.test(text) && rangeList([text]).rules.length === 1;
  } catch {
    return false;
  }
}

function rangeList(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [network = '', bits] = range.split('/');
    const v4 = isIP(network) === 4;
    list.addSubnet(network, Number(bits ?? (v4 ? 32 : 128)), v4 ? 'ipv4' : 'ipv6');
  }
  return list;
}

/** IPv4-mapped, NAT64 and 6to4 addresses all lead to the IPv4 address inside them. */
function embeddedV4(address: string): string | undefined {
  if (isIP(address) !== 6 || address.includes('%')) return undefined;
  const [before = [], after = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill('0'), ...after];
  const hex = groups.map((group) => group.padStart(4, '0')).join('');
  const inner = /^(?:0{20}ffff|0064ff9b0{16}|2002)(.{8})/.exec(hex)?.[1];
  return inner && Buffer.from(inner, 'hex').join('.');
}
