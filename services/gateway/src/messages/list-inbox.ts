import {
  compareKeys,
  directPairs,
  directThreadName,
  PAGE_BYTES,
  parseKind,
  parsePeer,
  WaggleError,
} from '@waggle/model';
import {
  InboxKey,
  type ListInboxRequest,
  type ListInboxResponse,
  Message,
  type MessageFilter,
  type Principal,
  type ScannedMessage,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';

const MAX_SCAN = 1000;

interface Cursor {
  readonly partition: number;
  /** Newest first, so that `pop` gives the oldest. */
  buffer: ScannedMessage[];
  next: InboxKey | undefined;
}

/** Merges the partitions' pages, oldest first. It holds one page of each, whatever the inbox's size. */
export async function* listInbox(
  deps: Pick<Dependencies, 'bus' | 'delivery'>,
  caller: Principal,
  { folder, offset, limit, ...request }: ListInboxRequest,
  signal: AbortSignal,
): AsyncGenerator<ListInboxResponse> {
  const end = limit > 0 ? offset + limit : Number.POSITIVE_INFINITY;
  const query = {
    agent: caller.id,
    folder,
    filter: parseFilter(request.filter),
    limit: Math.min(end, MAX_SCAN),
  };
  const fill = async (cursor: Cursor): Promise<Cursor> => {
    do {
      signal.throwIfAborted();
      const page = await deps.delivery.scan(cursor.partition, { ...query, after: cursor.next });
      cursor.buffer = page.messages.reverse();
      cursor.next = page.next;
    } while (cursor.buffer.length === 0 && cursor.next);
    return cursor;
  };
  const cursors = await everyPartition(deps, (partition) =>
    fill({ partition, buffer: [], next: undefined }),
  );

  let messages: Message[] = [];
  let bytes = 0;
  for (let index = 0; index < end; index++) {
    for (const cursor of cursors) if (cursor.buffer.length === 0 && cursor.next) await fill(cursor);
    const scanned = oldest(cursors)?.buffer.pop();
    if (!scanned) break;
    if (index < offset) continue;
    messages.push(Message.decode(scanned.message));
    bytes += scanned.message.length;
    if (bytes < PAGE_BYTES) continue;
    yield { messages };
    messages = [];
    bytes = 0;
  }
  if (messages.length > 0) yield { messages };
}

function oldest(cursors: Cursor[]): Cursor | undefined {
  const head = ({ buffer }: Cursor): InboxKey => buffer.at(-1)?.key ?? InboxKey.create();
  let best: Cursor | undefined;
  for (const cursor of cursors) {
    if (cursor.buffer.length > 0 && (!best || compareKeys(head(cursor), head(best)) < 0))
      best = cursor;
  }
  return best;
}

/** Returns undefined for a filter that passes everything, which spares decoding each message. */
function parseFilter(filter: MessageFilter | undefined): MessageFilter | undefined {
  if (!filter || Object.values(filter).every(({ length }) => length === 0)) return undefined;
  if (JSON.stringify(filter).length > 64 * 1024) {
    throw new WaggleError('over_limit', 'The filter is over the limit of 64 KiB. Shorten it.');
  }
  return {
    sender: filter.sender && parsePeer(filter.sender),
    thread: sortedIfDirect(filter.thread.trim()),
    kind: parseKind(filter.kind),
    priorities: filter.priorities,
    labels: filter.labels.map((label) => label.trim()),
  };
}

function sortedIfDirect(thread: string): string {
  const [pair, another] = directPairs(thread);
  return pair && !another ? directThreadName(...pair) : thread;
}
