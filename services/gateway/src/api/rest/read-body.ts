import type { IncomingMessage } from 'node:http';
import { checkLimit } from '@waggle/model';

/** Reads a body's bytes as they were sent. A declared size over the limit is refused unread. */
export async function readBody(raw: IncomingMessage, limitBytes: number): Promise<Buffer> {
  const check = (size: number): void =>
    checkLimit('The request', size, limitBytes, 'bytes', 'Send less at a time.');
  check(Number(raw.headers['content-length'] ?? 0));
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of raw.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    check(size);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
