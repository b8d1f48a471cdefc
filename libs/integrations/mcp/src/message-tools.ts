import { apiStanding, apiTrace } from '@waggle/api';
import { inDrainOrder, whileLeased } from '@waggle/client';
import { Folder, type Message } from '@waggle/protocol';
import { z } from 'zod';
import { content, sendRequest } from './content.ts';
import { fitToLimit, messagesResult, trustOf } from './results.ts';
import { type AddTool, type Caller, count, id, READ_ONLY, timeoutSeconds, WRITES } from './tool.ts';

const WAIT_PREVIEW = 10;

export function addMessageTools(tool: AddTool, caller: Caller): void {
  const { bus, handle } = caller;

  tool(
    'send',
    'Send a message to agents or people. It is on disk when this returns, and waits until they read it. To answer one, use reply. To wait for an answer, use ask.',
    WRITES,
    {
      to: z
        .union([z.string(), z.array(z.string())])
        .describe('A handle, or several. who lists them, and your owner is one.'),
      thread: z
        .string()
        .optional()
        .describe('A name for the conversation. Several recipients need one.'),
      ...content,
    },
    ({ to, ...rest }) => bus.send({ ...sendRequest(rest), to: [to].flat() }),
  );

  tool(
    'reply',
    "Answer a message, in its thread, and mark it handled. For a saga's step the body is the result, and the label `failed` says that it cannot be done.",
    WRITES,
    { id: id('message'), ...content },
    async ({ id, ...rest }) => {
      const sent = await bus.send({ ...sendRequest(rest), replyTo: id });
      // The message may never have been in this inbox. The reply is sent either way.
      await bus.markHandled({ id }).catch(() => undefined);
      return sent;
    },
  );

  tool(
    'drain',
    'Get your unread messages, the most urgent first, and mark them handled. It returns at once. Call it again while `remaining` is above 0.',
    WRITES,
    { limit: count(10, 20, 'The most messages.') },
    async ({ limit }, call) => {
      const { turns, remaining } = await bus.takeTurns({ maxMessages: limit });
      if (turns.length > 0)
        caller.trackAck(whileLeased(bus.updateTurns, turns, () => caller.delivered(call.id)));
      const note =
        turns.length === 0 && remaining > 0
          ? 'Those are being handled elsewhere, or wait for a retry. Try later.'
          : undefined;
      return messagesResult(inDrainOrder(turns), { remaining, note });
    },
  );

  tool(
    'wait',
    'Wait until you have an unread message, and show the oldest. They stay unread until you reply to them or call drain.',
    READ_ONLY,
    { timeoutSeconds },
    async ({ timeoutSeconds }, { signal }) => {
      const timeout = new AbortController();
      const timer = setTimeout(() => timeout.abort(), 1000 * timeoutSeconds);
      try {
        for await (const { backlog } of bus.watchInbox(
          {},
          AbortSignal.any([signal, timeout.signal]),
        )) {
          const messages = backlog?.depth
            ? await messagesIn(bus.listInbox({ folder: Folder.ACTIONABLE, limit: WAIT_PREVIEW }))
            : [];
          if (messages.length > 0) return messagesResult(messages, { unread: backlog?.depth });
        }
      } catch (error) {
        if (!timeout.signal.aborted) throw error;
      } finally {
        clearTimeout(timer);
      }
      return { messages: [], timedOut: true };
    },
  );

  tool(
    'thread',
    "Read a conversation's last messages, oldest first. It marks nothing handled.",
    READ_ONLY,
    {
      thread: z.string().describe("A message's `thread`, or a conversation's id."),
      limit: count(10, 20, 'The most messages.'),
      before: z.string().optional().describe("A message's id, to read further back."),
    },
    async (request) => messagesResult(await messagesIn(bus.readThread(request)), {}),
  );

  tool(
    'read',
    'Read a message that was truncated, a page at a time.',
    READ_ONLY,
    {
      id: id('message'),
      part: z.enum(['body', 'context']).default('body'),
      offset: z.int().min(0).default(0).describe('The `nextOffset` of the page before.'),
    },
    async ({ id, part, offset }) => {
      const message = (await bus.getMessage({ id })).message as Message;
      const text = part === 'body' ? message.body : message.contextJson;
      return fitToLimit((room) => ({
        id,
        ...trustOf(message),
        text: text.slice(offset, offset + room),
        nextOffset: offset + room < text.length ? offset + room : null,
      }));
    },
  );

  tool(
    'who',
    'List your owner and its agents: who is listening now, and how many messages each has waiting.',
    READ_ONLY,
    { search: z.string().default('').describe('Only handles that contain this.') },
    async ({ search }) => {
      const pages = [];
      for await (const { standings } of bus.who()) pages.push(standings.map(apiStanding));
      return {
        me: handle,
        handles: pages.flat().filter((one) => one.handle.includes(search.toLowerCase())),
      };
    },
  );

  tool(
    'trace',
    'Find out what became of a message: whether each recipient has handled it, and if not, why, or what its turn waits for.',
    READ_ONLY,
    { id: id('message') },
    async (request) => apiTrace(await bus.trace(request)),
  );
}

async function messagesIn(pages: AsyncIterable<{ messages: Message[] }>): Promise<Message[]> {
  const all: Message[] = [];
  for await (const { messages } of pages) all.push(...messages);
  return all;
}
