import { type InboundProgress, LogPosition } from '@waggle/protocol';

/** The last inbound record that is wholly dispatched. One that a crash left half done is not. */
export function lastDispatched(progress: InboundProgress | undefined): LogPosition {
  const record = progress?.record ?? LogPosition.create();
  return progress?.left ? { ...record, sequence: record.sequence - 1 } : record;
}

/**
 * How long a sender waits for the verdict on a message in the inbound log, before it is answered
 * without one. Dispatch takes a millisecond or two, so after this it is down or far behind.
 */
export const VERDICT_WAIT_MS = 1000;

/**
 * How long dispatch relies on what it last read of the inbound log's end, and of a backup's hold,
 * when it takes messages directly. Order depends on this being less than `VERDICT_WAIT_MS`.
 */
export const DIRECT_INTAKE_CHECK_MS = 750;
