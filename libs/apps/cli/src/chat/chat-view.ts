import type { Activity, Message } from '@waggle/protocol';

/** Where a chat shows what happens: as text, or as lines of JSON. */
export interface ChatView {
  message(message: Message): void;
  activity(activity: Activity | undefined): void;
  note(text: string): void;
}
