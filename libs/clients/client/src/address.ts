import { quote, WaggleError } from '@waggle/model';

/** `host:port`, or `grpcs://host:port` for TLS. gRPC's own forms, such as `dns:`, pass through. */
export function parseAddress(url: string): { target: string; secure: boolean } {
  const [, scheme = '', target = ''] =
    /^(?:(grpcs?|https?):\/\/)?(.*?)\/?$/s.exec(url.trim()) ?? [];
  const port = Number(/^(?:[\w.-]+|\[[\da-f:.]+\]):(\d+)$/i.exec(target)?.[1]);
  if (/^(dns|ipv4|ipv6|unix):/.test(target) || (port >= 1 && port <= 65_535)) {
    return { target, secure: scheme.endsWith('s') };
  }
  throw new WaggleError(
    'invalid_input',
    `${quote(url)} is not an address. WAGGLE_URL is the gateway's gRPC address, such as 127.0.0.1:7421.`,
  );
}

export function isLoopback(target: string): boolean {
  return /^(ipv4:)?(127\.|localhost:|\[::1\])/.test(target);
}
