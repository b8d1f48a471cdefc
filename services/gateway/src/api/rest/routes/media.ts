import { Readable } from 'node:stream';
import { apiAttachment } from '@waggle/api';
import { WaggleError } from '@waggle/model';
import { Attachment, type UploadRequest } from '@waggle/protocol';
import { z } from 'zod';
import { readableFile, uploadFor } from '../../../media/transfers.ts';
import { type Route, route } from '../route.ts';
import { attachment } from '../shapes.ts';

/** Types in which no browser runs anything. SVG and PDF are not among them. */
const INERT_TYPE =
  /^(image\/(png|jpeg|gif|webp|avif)|audio\/(mpeg|mp4|aac|ogg|wav|wave|webm|flac))$/;

export const mediaRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/media/upload',
    summary: "Upload a file of up to 25 MiB as the request's body, with its Content-Type.",
    query: z.object({ fileName: z.string().default(''), conversationId: z.string().default('') }),
    takesBytes: true,
    response: attachment,
    async handle({ deps, caller, query: { fileName, conversationId }, request: { raw, headers } }) {
      const given = headers['content-type'] ?? '';
      if (/^multipart\//i.test(given)) {
        throw new WaggleError(
          'invalid_input',
          'Send the file itself as the body (curl --data-binary @FILE), not a form.',
        );
      }
      // That form type is only curl's default, and says nothing of the file.
      const mimeType = given === 'application/x-www-form-urlencoded' ? '' : given;
      async function* frames(): AsyncGenerator<UploadRequest> {
        yield {
          file: { id: '', fileName, mimeType, sizeBytes: Number(headers['content-length'] ?? 0) },
          data: new Uint8Array(),
        };
        for await (const data of raw) yield { file: undefined, data };
      }
      return apiAttachment(
        (await uploadFor(deps, caller, conversationId, frames())).attachment ?? Attachment.create(),
      );
    },
  }),
  route({
    method: 'GET',
    path: '/media/:id',
    summary: 'Download a file of a message that the caller can read.',
    response: 'application/octet-stream',
    async handle({ deps, caller, params, reply }) {
      const file = await readableFile(deps, caller, params.id);
      const { fileName, mimeType, sizeBytes } = file.attachment;
      const encodedName = [...Buffer.from(fileName.replace(/[\\/]/g, '_'))]
        .map((byte) =>
          /[\w.-]/.test(String.fromCharCode(byte))
            ? String.fromCharCode(byte)
            : `%${byte.toString(16).padStart(2, '0')}`,
        )
        .join('');
      reply.headers({
        'content-type': INERT_TYPE.test(mimeType) ? mimeType : 'application/octet-stream',
        'content-length': sizeBytes,
        'content-disposition': `attachment; filename*=UTF-8''${encodedName}`,
        'content-security-policy': "sandbox; default-src 'none'",
      });
      return Readable.from(file.chunks(), { objectMode: false });
    },
  }),
];
