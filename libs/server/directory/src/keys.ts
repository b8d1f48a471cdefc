import { hash, randomBytes } from 'node:crypto';

/** Makes an API key. Its prefix lets secret scanners recognise it. */
export function newKey(): string {
  return `wgl_${randomBytes(24).toString('hex')}`;
}

/** A key has 192 random bits, so a slow hash would add nothing. */
export function hashKey(key: string): string {
  return hash('sha256', key);
}
