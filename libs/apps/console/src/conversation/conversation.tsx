import type { ApiConversation, ApiMessage } from '@waggle/api';
import type { JSX } from 'preact';
import { useContext, useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { url } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Empty, Loaded } from '../components/display.tsx';
import { names } from '../format.ts';
import { useGet, useStream } from '../live.ts';
import { OwnerContext } from '../session.ts';
import { Composer } from './composer.tsx';
import { Controls, signal } from './controls.tsx';
import { useHistory, useMarkedRead } from './history.ts';
import { Message } from './message.tsx';

interface Activity {
  agentId: string;
  state: string;
  text: string;
}

const DOING: Record<string, string> = {
  thinking: 'is thinking',
  tool: 'is using a tool',
  streaming: 'is writing',
  waiting_input: 'waits for your answer',
};
const CONTROLLED_AGENTS = 4;
const NEAR_END_PX = 80;

export function titleOf({ type, name, memberIds }: ApiConversation, owner: string): string {
  return type === 'direct'
    ? memberIds.filter((member) => member !== owner).join(' ↔ ') || owner
    : name;
}

export function Conversation({ id }: { id: string }): JSX.Element {
  const live = useGet<ApiConversation>(url`/conversations/${id}`, 15_000);
  return <Loaded live={live}>{(conversation) => <Thread conversation={conversation} />}</Loaded>;
}

function Thread({ conversation }: { conversation: ApiConversation }): JSX.Element {
  const { id, type, topic, memberIds } = conversation;
  const { owner, agents = [] } = useContext(OwnerContext);
  const own = memberIds.filter((member) => agents.some(({ handle }) => handle === member));
  const [label, setLabel] = useState('');
  const [replyTo, setReplyTo] = useState<ApiMessage>();
  const [{ version, activity }, setNow] = useState({ version: 0, activity: [] as Activity[] });
  const { live, messages, isBehind, earlier, latest } = useHistory(id, label);
  const { refresh } = live;
  useStream(url`/conversations/${id}/stream`, 'conversation', setNow);
  useEffect(() => void (version > 0 && refresh()), [version, refresh]);

  useMarkedRead(messages, owner);

  const log = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  const box = useRef<HTMLTextAreaElement>(null);
  // The box is not focused on a phone, where the keyboard would cover the messages.
  useEffect(() => void (matchMedia('(pointer: fine)').matches && box.current?.focus()), []);
  /**
   * The first message and its position, which keep the scroll steady while earlier messages are
   * added above it.
   */
  const anchor = useRef<{ element: Element; top: number } | undefined>(undefined);
  useLayoutEffect(() => {
    const { element, top = 0 } = anchor.current ?? {};
    if (element?.previousElementSibling?.matches('article')) {
      log.current?.scrollBy(0, element.getBoundingClientRect().top - top);
      anchor.current = undefined;
    } else if (isAtEnd.current && !isBehind) log.current?.scrollTo(0, log.current.scrollHeight);
  });
  const goBack = async (): Promise<void> => {
    const element = log.current?.querySelector('article');
    anchor.current = element ? { element, top: element.getBoundingClientRect().top } : undefined;
    await earlier?.();
  };
  const toEnd = (): void => {
    isAtEnd.current = true;
    if (isBehind) latest();
    setLabel('');
    box.current?.focus();
    refresh();
  };
  const canWrite = type === 'group' || memberIds.includes(owner);

  return (
    <div class="thread">
      <header>
        <div class="clip">
          <h2 class="clip">{titleOf(conversation, owner)}</h2>
          <p class="clip dim">{topic || names(memberIds, 8)}</p>
        </div>
        <input
          type="search"
          list="labels"
          aria-label="Filter by label"
          placeholder="Filter by label"
          value={label}
          onInput={(event) => setLabel(event.currentTarget.value)}
        />
        <datalist id="labels">
          {[...new Set(messages.flatMap(({ labels }) => labels))].slice(0, 30).map((one) => (
            <option key={one} value={one} />
          ))}
        </datalist>
      </header>
      <div
        class="log"
        role="log"
        aria-label="Messages"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so a keyboard must be able to reach it.
        tabIndex={0}
        ref={log}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          isAtEnd.current = scrollHeight - scrollTop - clientHeight < NEAR_END_PX;
        }}
      >
        {earlier && (
          <div class="pager">
            <Action run={goBack}>{label ? 'Search earlier' : 'Earlier messages'}</Action>
          </div>
        )}
        <Loaded live={live}>
          {() =>
            messages.length === 0 && (
              <Empty title={label ? 'No recent message has that label' : 'No messages yet'} />
            )
          }
        </Loaded>
        {messages.map((message) => (
          <Message
            key={message.id}
            message={message}
            owner={owner}
            onLabel={setLabel}
            onReply={canWrite ? setReplyTo : undefined}
          />
        ))}
        {isBehind && (
          <div class="pager">
            <button type="button" onClick={toEnd}>
              Back to the latest
            </button>
          </div>
        )}
      </div>
      {activity.slice(0, CONTROLLED_AGENTS).map(({ agentId, state, text }) => (
        <div class="activity" key={agentId}>
          <p role="status">
            <i class="pulse" />
            <strong>{agentId}</strong> {DOING[state]}
          </p>
          {own.includes(agentId) && state !== 'waiting_input' && (
            <Action run={() => signal(id, agentId, 'interrupt')}>Stop</Action>
          )}
          {text && <p class="text dim">{text.slice(-400)}</p>}
        </div>
      ))}
      {own.slice(0, CONTROLLED_AGENTS).map((agent) => (
        <Controls key={agent} conversation={id} agent={agent} named={own.length > 1} />
      ))}
      {canWrite ? (
        <Composer
          conversation={id}
          box={box}
          replyTo={replyTo}
          onReply={setReplyTo}
          onSent={toEnd}
        />
      ) : (
        <p class="composer dim">
          This is between those two, so you can read it but not write in it.
        </p>
      )}
    </div>
  );
}
