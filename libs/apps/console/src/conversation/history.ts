import type { ApiMessage } from '@waggle/api';
import { useEffect, useRef, useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { type Live, useLoad } from '../live.ts';

const PAGE = 50;
/** The most messages that are kept on the page, however long the conversation is. */
const MAX_SHOWN = 300;
/** One search for a label reads back this many pages. */
const LABEL_SEARCH = { pages: 20, of: 100 };

interface Span {
  messages: ApiMessage[];
  /** The oldest id that was read, or null at the start of the conversation. */
  before: string | null;
}

export interface History {
  readonly live: Live<unknown>;
  readonly messages: ApiMessage[];
  /** True once the newest messages have been dropped to make room for older ones. */
  readonly isBehind: boolean;
  readonly earlier: (() => Promise<void>) | undefined;
  latest(): void;
}

async function read(id: string, before: string, limit: number): Promise<ApiMessage[]> {
  return (
    await call<{ messages: ApiMessage[] }>(
      url`/conversations/${id}/messages?limit=${limit}&before=${before}`,
    )
  ).messages;
}

/** A window on a conversation, which follows its end until the reader has gone far back. */
export function useHistory(id: string, label: string): History {
  const live = useLoad(id, () => read(id, '', PAGE), 30_000);
  const [state, setState] = useState<
    Span & { label: string; lastId?: string; isBehind?: boolean }
  >();
  const span = state?.label === label ? state : undefined;
  const tail = live.data;

  useEffect(() => {
    if (!tail || span?.isBehind || (span && span.lastId === tail.at(-1)?.id)) return;
    const known = tail.findIndex((message) => message.id === span?.lastId);
    // If the new page does not overlap the messages shown, there may be a gap, so those are
    // dropped.
    const kept: Span =
      span && known >= 0
        ? span
        : { messages: [], before: tail.length === PAGE ? (tail[0]?.id ?? null) : null };
    const all = [
      ...kept.messages,
      ...tail.slice(known + 1).filter((message) => hasLabel(message, label)),
    ];
    const messages = all.slice(-MAX_SHOWN);
    setState({
      label,
      messages,
      before: all.length > MAX_SHOWN ? (messages[0]?.id ?? null) : kept.before,
      lastId: tail.at(-1)?.id,
    });
  }, [tail, span, label]);

  async function earlier(from: string): Promise<void> {
    let found: ApiMessage[] = [];
    let before: string | null = from;
    for (let pages = 0; before && found.length < PAGE && pages < LABEL_SEARCH.pages; pages++) {
      const page: ApiMessage[] = await read(id, before, LABEL_SEARCH.of);
      found = [...page.filter((message) => hasLabel(message, label)), ...found];
      before = page.length === LABEL_SEARCH.of ? (page[0]?.id ?? null) : null;
    }
    setState((now) => {
      if (now?.label !== label || now.before !== from) return now;
      const all = [...found, ...now.messages];
      return {
        ...now,
        before,
        messages: all.slice(0, MAX_SHOWN),
        isBehind: now.isBehind || all.length > MAX_SHOWN,
      };
    });
  }

  const before = span?.before;
  return {
    live,
    messages: span?.messages ?? [],
    isBehind: span?.isBehind ?? false,
    earlier: before ? () => earlier(before) : undefined,
    latest: () => setState(undefined),
  };
}

function hasLabel({ labels }: ApiMessage, label: string): boolean {
  return !label || labels.includes(label);
}

/**
 * Marks the messages shown to the owner as handled, so that they leave the inbox. A saga's step, a
 * question and an approval stay until they are answered.
 */
export function useMarkedRead(messages: ApiMessage[], owner: string): void {
  const marked = useRef(new Set<string>());
  useEffect(() => {
    const isAnswered = ({ id, expects }: ApiMessage): boolean =>
      expects === 'answer' &&
      messages.some(({ from, replyTo }) => from === owner && replyTo === id);
    const seen = messages.filter(
      (message) =>
        message.to.includes(owner) &&
        !message.labels.includes('saga:run') &&
        (!message.expects || isAnswered(message)),
    );
    const due = seen.filter(({ id }) => !marked.current.has(id));
    marked.current = new Set(seen.map(({ id }) => id));
    // One at a time, so that the page's other calls are not kept waiting.
    const markAll = async (): Promise<void> => {
      for (const { id } of due) await call(url`POST /messages/${id}/ack`);
    };
    markAll().catch(() => marked.current.clear());
  }, [messages, owner]);
}
