import { readFile } from 'node:fs/promises';
import { WaggleError } from '@waggle/model';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Dependencies } from '../../dependencies.ts';
import { requireKnownHost } from './browser.ts';

/** This file runs from dist/chunks. */
const FOLDER = new URL('../console/', import.meta.url);
const TYPES = {
  html: 'text/html; charset=utf-8',
  js: 'text/javascript',
  css: 'text/css',
  svg: 'image/svg+xml',
};
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

/** Serves the console's built files. They hold no data, so they need no key. */
export function serveConsole(app: FastifyInstance, deps: Dependencies): void {
  const send = async (
    request: FastifyRequest,
    reply: FastifyReply,
    path: string,
  ): Promise<Buffer> => {
    requireKnownHost(deps, request);
    const type = /^(?:assets\/)?[\w-]+\.(html|js|css|svg)$/.exec(path)?.[1] as
      | keyof typeof TYPES
      | undefined;
    const bytes = type && (await readFile(new URL(path, FOLDER)).catch(() => undefined));
    if (!type || !bytes)
      throw new WaggleError('not_found', 'The console has no such file. Reload the page.');
    reply.type(TYPES[type]).headers({
      'content-security-policy': POLICY,
      'referrer-policy': 'same-origin',
      'cross-origin-opener-policy': 'same-origin',
    });
    // An asset's name has a hash of its content.
    if (type !== 'html') reply.header('cache-control', 'max-age=31536000, immutable');
    return bytes;
  };
  app.get('/', (request, reply) => send(request, reply, 'index.html'));
  app.get<{ Params: { name: string } }>('/assets/:name', (request, reply) =>
    send(request, reply, `assets/${request.params.name}`),
  );
}
