import { BitmaskMessage } from './message.ts';

/**
 * A vote with the schema fingerprint and round id that its 24 bytes leave out. It is an object in
 * memory, with no wire format.
 */
export interface TransportEnvelope {
  schemaFingerprint: string;
  roundId?: string;
  payload: Uint8Array;
}

export function createEnvelope(
  message: BitmaskMessage,
  schemaFingerprint: string,
  roundId?: string,
): TransportEnvelope {
  requireFingerprint(schemaFingerprint);
  return {
    schemaFingerprint,
    ...(roundId !== undefined && { roundId }),
    payload: message.toBytes(),
  };
}

export function decodeEnvelope(
  { schemaFingerprint, payload }: TransportEnvelope,
  expectedFingerprint?: string,
): BitmaskMessage {
  requireFingerprint(schemaFingerprint);
  if (expectedFingerprint !== undefined && expectedFingerprint !== schemaFingerprint) {
    throw new Error(
      `Schema fingerprint mismatch: the envelope has ${schemaFingerprint}, and ${expectedFingerprint} was expected.`,
    );
  }
  return BitmaskMessage.deserialize(payload);
}

function requireFingerprint(fingerprint: string): void {
  if (!fingerprint) throw new Error('An envelope needs a schemaFingerprint that is not empty.');
}
