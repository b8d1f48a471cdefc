import type { Charter, Message, TurnSpan } from '@waggle/protocol';

/** Where a message goes. Dispatch decides whether the sender may write there. */
export interface Placement {
  readonly conversation: string;
  /** Principal ids. Empty means every other member. */
  readonly recipients: string[];
  readonly charter?: Charter;
  readonly answers?: TurnSpan;
  readonly parent?: Message;
  /** The identity that a channel is to write to first. */
  readonly addressee?: string;
}
