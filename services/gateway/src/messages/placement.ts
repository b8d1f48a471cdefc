import type { Charter, Message, TurnSpan } from '@waggle/protocol';

/** Where a message goes. Dispatch decides whether the sender may write there. */
export interface Placement {
  readonly conversation: string;
  /** Principal ids. Empty means every other member. */
  readonly recipients: string[];
  /**
   * The header to create the conversation with, if it is new: its thread's name and that name's
   * owner.
   */
  readonly charter?: Charter;
  /** For a final reply, the messages of the turn that it ends. */
  readonly answers?: TurnSpan;
  readonly parent?: Message;
  /** The identity that a channel is to write to first. */
  readonly addressee?: string;
}
