import { NoRespondersError, RetryableError } from '@waggle/nats';
import { expect, test, vi } from 'vitest';
import { StreamUpload } from './stream-upload.ts';

const CHUNK = Uint8Array.of(1, 2, 3);

function uploadThrough(request) {
  const nats = { request: async () => ({ json: () => ({ deliver_subject: 'chunks' }) }) };
  return new StreamUpload({ nats, request }, { config: { name: 'S' }, state: { last_seq: 1 } });
}

test('a chunk is sent again while the broker has no route to the upload', async () => {
  const request = vi
    .fn()
    .mockRejectedValueOnce(new NoRespondersError())
    .mockRejectedValueOnce(new NoRespondersError())
    .mockResolvedValue({ data: new Uint8Array() });
  await uploadThrough(request).addChunk(CHUNK);
  expect(request.mock.calls.map(([subject, data]) => [subject, data])).toEqual(
    Array(3).fill(['chunks', CHUNK]),
  );
});

test('a chunk that may have been taken is never sent again', async () => {
  const request = vi.fn().mockRejectedValue(new RetryableError('no answer in time'));
  await expect(uploadThrough(request).addChunk(CHUNK)).rejects.toThrow('no answer in time');
  expect(request).toHaveBeenCalledOnce();
});

test("the broker's complaint about a chunk is passed on", async () => {
  const request = async () => ({ data: Buffer.from("-ERR 'storage failure during restore'") });
  await expect(uploadThrough(request).addChunk(CHUNK)).rejects.toThrow('storage failure');
});
