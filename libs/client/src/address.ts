import { quote, WaggleError } from '@waggle/model';

/** Turns `host:port`, with or without a scheme, into a gRPC target. gRPC's own forms pass through. */
export function parseTarget(url: string): string {
  const text = url.trim();
  if (/^(dns|ipv4|ipv6|unix):/.test(text)) return text;
  const target = text.replace(/^(grpc|http):\/\//, '').replace(/\/$/, '');
  const port = Number(/^(?:[\w.-]+|\[[\da-f:.]+\]):(\d+)$/i.exec(target)?.[1]);
  if (port >= 1 && port <= 65_535) return target;
  throw new WaggleError(
    'invalid_input',
    `${quote(url)} is not an address. WAGGLE_URL is the gateway's gRPC address, such as 127.0.0.1:7421.`,
  );
}

export function isLoopback(target: string): boolean {
  return /^(ipv4:)?(127\.|localhost:|\[::1\])/.test(target);
}
