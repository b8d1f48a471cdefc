import {
  Folder,
  type InboxKey,
  Message,
  type MessageFilter,
  type PreviewRequest,
  type PreviewResponse,
  type ScanRequest,
  type ScanResponse,
} from '@waggle/protocol';
import type { Partition } from '../partition.ts';
import { handledSources } from './handled-sources.ts';
import { mergeInOrder, type Source } from './merge-in-order.ts';
import { PageBudget } from './page-budget.ts';

/** Returns one page of an inbox, oldest first. */
export async function scan(partition: Partition, request: ScanRequest): Promise<ScanResponse> {
  const { ledger, messageCache } = partition.state;
  const { agent, filter, folder, limit } = request;
  const sources =
    folder === Folder.HANDLED
      ? await handledSources(ledger, agent, Date.now() - partition.config.retention, request.after)
      : pending(partition, agent, folder);
  const budget = new PageBudget();
  const messages: ScanResponse['messages'] = [];
  let next: InboxKey | undefined;
  for await (const { key, entry } of mergeInOrder(ledger, sources, request.after)) {
    if (next && (messages.length >= limit || budget.isLate)) return { messages, next };
    const message = await messageCache.of(key.conversation, entry);
    if (message && (!filter || matches(Message.decode(message), filter))) {
      if (!budget.take(message.length)) return { messages, next };
      messages.push({ key, message });
    }
    next = key;
  }
  return { messages, next: undefined };
}

/** Lists the messages that `drain` could take now, from the index alone. */
export async function preview(
  { state }: Partition,
  { agent, limit, conversation: only }: PreviewRequest,
): Promise<PreviewResponse> {
  const inbox = state.inboxes.byAgent.get(agent);
  const response: PreviewResponse = { candidates: [], depth: inbox?.backlog().depth ?? 0 };
  const sources = [...(inbox?.ready() ?? [])]
    .filter(({ conversation }) => !only || conversation === only)
    .map(({ conversation, pending }) => ({
      conversation,
      runs: pending,
      rank: pending.priority,
    }));
  for await (const { key, run, source } of mergeInOrder(state.ledger, sources)) {
    const priority = source.runs.priority;
    if (response.candidates.push({ key, priority, weight: run.weight }) >= limit) break;
  }
  return response;
}

function pending({ state }: Partition, agent: string, folder: Folder): Source[] {
  const mailboxes = state.inboxes.byAgent.get(agent)?.mailboxes.values() ?? [];
  return [...mailboxes]
    .filter(({ turn }) => folder !== Folder.ACTIONABLE || !turn?.parked)
    .map(({ conversation, pending }) => ({ conversation, runs: pending, rank: 0 }));
}

function matches(message: Message, filter: MessageFilter): boolean {
  const { sender, thread, kind, priorities, labels } = filter;
  return (
    (!sender || message.sender === sender) &&
    (!thread ||
      message.thread.normalize() === thread.normalize() ||
      message.conversationId === thread) &&
    (!kind || message.kind === kind) &&
    (priorities.length === 0 || priorities.includes(message.priority)) &&
    labels.every((label) => message.labels.includes(label))
  );
}
