import type { HandledTimes, Receipt } from '@waggle/protocol';

/** Some of an agent's `handled` receipts, which are not read or decoded until they are needed. */
export interface HandledGroup {
  readonly times: HandledTimes;
  /** Returns the receipts, or smaller groups that hold them. */
  open(): Promise<{ groups: HandledGroup[]; receipts: Receipt[] }>;
}

/** The narrowest times that include all of these. */
export function spanning(all: HandledTimes[]): HandledTimes {
  const span = { fromMs: all[0]?.fromMs ?? 0, toMs: 0, untilMs: 0 };
  for (const { fromMs, toMs, untilMs } of all) {
    span.fromMs = Math.min(span.fromMs, fromMs);
    span.toMs = Math.max(span.toMs, toMs);
    span.untilMs = Math.max(span.untilMs, untilMs);
  }
  return span;
}
