/** What has become of a message that a test sent. It is kept up to date as the test goes on. */
export interface Outcome {
  /** A message is `queued` behind an earlier turn that waits, and `dead` once it is a dead letter. */
  status: 'queued' | 'waiting' | 'handled' | 'dead';
  /** The text of its turn's final reply. */
  reply: string | undefined;
  /** What its turn is waiting for. */
  waits: OpenWait[];
  /** What the handler has thrown, oldest first. */
  errors: unknown[];
  /** The texts that its turn has shown live, as by `replyProgress` and `stream`. */
  progress: string[];
}

export interface OpenWait {
  /** The step's name. A name's second use in a turn is `name#2`. */
  name: string;
  kind: 'ask' | 'approve' | 'nextMessage' | 'sleep';
  /** For a question or an approval, who was asked. */
  to?: string;
  /** For a question or an approval, its text. */
  text?: string;
  /** How far the clock must move for the wait to run out. */
  remainingMs: number;
}
