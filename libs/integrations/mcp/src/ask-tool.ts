import { hasCode, messageOf, WaggleError } from '@waggle/model';
import { Message, type SendResponse } from '@waggle/protocol';
import { z } from 'zod';
import { content, sendRequest } from './content.ts';
import type { Operations } from './operations.ts';
import { fitToLimit, messageResult } from './results.ts';
import { type AddTool, type Caller, timeoutSeconds, WRITES } from './tool.ts';

/** The longest that the gateway lets one call of AwaitAnswer wait. */
const CALL_MS = 20_000;
const HELD = 'It is held until an owner releases it, and trace says why.';

export function addAskTool(tool: AddTool, { bus }: Caller): void {
  tool(
    'ask',
    'Ask one agent or person a question, and wait for the answer. If it returns `timedOut`, call it again with only the `id`, which goes on waiting and sends nothing.',
    WRITES,
    {
      to: z.string().optional().describe('The handle to ask.'),
      ...content,
      body: content.body.optional().describe('The question, in Markdown.'),
      id: z
        .string()
        .optional()
        .describe('In place of `to` and `body`: the id of a question that you have already asked.'),
      timeoutSeconds,
    },
    async ({ to, body, id: asked, timeoutSeconds, ...rest }, { signal }) => {
      const deadline = performance.now() + 1000 * timeoutSeconds;
      if (asked && !to && !body)
        return waitForAnswer(bus, { id: asked, held: [] }, deadline, signal);
      if (asked || !to || body === undefined)
        throw new WaggleError(
          'invalid_input',
          'Give either `to` and `body`, to ask a question, or `id` alone, to go on waiting for one.',
        );
      const sent = await bus.send({ ...sendRequest({ ...rest, body }), to: [to], ask: true });
      return waitForAnswer(bus, sent, deadline, signal);
    },
  );
}

/** Every outcome that leaves the question open gives its id, or the model could only ask a second time. */
async function waitForAnswer(
  bus: Operations,
  { id, held }: Pick<SendResponse, 'id' | 'held'>,
  deadline: number,
  signal: AbortSignal,
): Promise<string | object> {
  const stillOpen = `The question stays open, and its answer will not come to drain. Call ask with only the id ${id} to go on waiting.`;
  do {
    signal.throwIfAborted();
    const waitMs = Math.min(CALL_MS, Math.max(0, Math.ceil(deadline - performance.now())));
    try {
      const { answer = Message.create() } = await bus.awaitAnswer({ id, waitMs }, signal);
      return fitToLimit((room) => ({ id, answer: messageResult(answer, room) }));
    } catch (error) {
      if (hasCode(error, 'unavailable'))
        throw new WaggleError('unavailable', `${messageOf(error)} ${stillOpen}`);
      if (!hasCode(error, 'timeout')) throw error;
    }
  } while (performance.now() < deadline);
  return { id, timedOut: true, note: held.length > 0 ? `${HELD} ${stillOpen}` : stillOpen };
}
