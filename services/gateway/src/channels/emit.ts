import { partitionOfChannel } from '@waggle/channels/contract';
import { checkLimit, LIMITS, newRequestId } from '@waggle/model';
import { type EmitRequest, EmitResponse, type Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/**
 * Passes an orchestrator's envelope to ingest, which checks it as it does one that an adapter
 * publishes.
 */
export async function emit(
  { ingest, bus }: Pick<Dependencies, 'bus' | 'ingest'>,
  caller: Principal,
  request: EmitRequest,
): Promise<EmitResponse> {
  checkLimit(
    'The envelope',
    Buffer.byteLength(request.envelopeJson),
    LIMITS.contextBytes,
    'bytes',
    'Leave out bulky data.',
  );
  checkLimit(
    'The key',
    Math.max(request.idempotencyKey.length, request.to.length),
    LIMITS.keyLength,
    'characters',
    'Use a hash of it.',
  );
  const { response } = await ingest.receive(partitionOfChannel(caller.handle, bus.partitions), {
    caller: caller.id,
    request,
    requestId: newRequestId(),
  });
  return response ?? EmitResponse.create();
}
