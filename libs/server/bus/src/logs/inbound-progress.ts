import { type InboundProgress, LogPosition } from '@waggle/protocol';

/** The last inbound record that is wholly dispatched. One that a crash left half done is not. */
export function lastDispatched(progress: InboundProgress | undefined): LogPosition {
  const record = progress?.record ?? LogPosition.create();
  return progress?.left ? { ...record, sequence: record.sequence - 1 } : record;
}
