import { WaggleError } from './waggle-error.ts';

/** Together these keep the largest message, with its routing, inside one 1 MiB NATS payload. */
export const LIMITS = {
  bodyBytes: 512 * 1024,
  contextBytes: 64 * 1024,
  contextDepth: 32,
  labels: 64,
  labelLength: 256,
  refs: 64,
  refLength: 256,
  recipients: 1000,
  subjectLength: 1000,
  threadLength: 1000,
  keyLength: 1000,
  handleLength: 64,
  reasonLength: 500,
} as const;

/** Throws if `actual` is over `limit`, naming both. */
export function checkLimit(
  what: string,
  actual: number,
  limit: number,
  unit: string,
  fix: string,
): void {
  if (actual <= limit) return;
  const stated = unit === 'bytes' ? `${limit / 1024} KiB (${limit} bytes)` : `${limit} ${unit}`;
  throw new WaggleError(
    'over_limit',
    `${what} has ${actual} ${unit}, over the limit of ${stated}. ${fix}`,
  );
}
