import type { MessageContext } from 'waggle-bus';
import { BODY_BYTES } from './body.ts';

/** The SDK's default `historyLimit`. */
export const HISTORY_LIMIT = 50;

/**
 * Reads the text of every earlier message, as an agent does to build a prompt. Throws unless the
 * history is full.
 */
export function readHistory({ history, conversationId }: MessageContext): void {
  const bytes = history.reduce((sum, { text }) => sum + text.length, 0);
  if (history.length !== HISTORY_LIMIT || bytes !== HISTORY_LIMIT * BODY_BYTES)
    throw new Error(
      `The history of ${conversationId} has ${history.length} messages and ${bytes} bytes, ` +
        `and should have ${HISTORY_LIMIT} messages of ${BODY_BYTES} bytes.`,
    );
}
