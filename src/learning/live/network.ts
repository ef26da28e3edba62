import { BlockList, isIP } from 'node:net';

const LOCAL = new BlockList();
for (const range of [
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '::1/128',
  'fc00::/7',
  'fe80::/10',
]) {
  const [address = '', bits] = range.split('/');
  LOCAL.addSubnet(address, Number(bits), address.includes(':') ? 'ipv6' : 'ipv4');
}

/**
 * What one subscriber holds: a public IPv4 address, or an IPv6 /64. Undefined for a local address,
 * which is likely a proxy's and tells nobody apart.
 */
export function networkOf(ip = ''): string | undefined {
  const address = ip.replace(/^::ffff:(?=\d+\.)/i, '').toLowerCase();
  const version = isIP(address);
  if (version === 0 || LOCAL.check(address, version === 4 ? 'ipv4' : 'ipv6')) return undefined;
  if (version === 4) return address;
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = new Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail]
    .slice(0, 4)
    .map((group) => parseInt(group, 16))
    .join(':');
}
