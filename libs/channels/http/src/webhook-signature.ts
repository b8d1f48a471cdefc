/**
 * Signatures in both directions follow Standard Webhooks, so its libraries can make and check them.
 */
import { createHmac, hash, timingSafeEqual } from 'node:crypto';

const TOLERANCE_S = 300;

export function signatureHeaders(
  secret: string,
  id: string,
  body: Uint8Array | string,
): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  return {
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': sign(secret, id, timestamp, body),
  };
}

/**
 * A request that is replayed within the tolerance passes this check, and is later dropped as a
 * repeat of its id.
 */
export function isSigned(
  secret: string,
  headers: ReadonlyMap<string, string>,
  body: Uint8Array,
): boolean {
  const [id = '', timestamp = '', signatures = ''] = ['id', 'timestamp', 'signature'].map((name) =>
    headers.get(`webhook-${name}`),
  );
  if (
    !id ||
    !/^\d+$/.test(timestamp) ||
    Math.abs(Date.now() / 1000 - Number(timestamp)) > TOLERANCE_S
  )
    return false;
  const expected = sign(secret, id, timestamp, body);
  return signatures.split(' ', 10).some((signature) => isSameSecret(signature, expected));
}

export function isSameSecret(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}

function sign(secret: string, id: string, timestamp: string, body: Uint8Array | string): string {
  const key = secret.startsWith('whsec_')
    ? Buffer.from(secret.slice('whsec_'.length), 'base64')
    : secret;
  return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
}
