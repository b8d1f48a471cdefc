import type { ApiMessage } from '@waggle/api';
import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { State } from '../components/display.tsx';
import { Decision } from '../waiting/decision.tsx';
import { MessageContent } from './message-content.tsx';

interface Props {
  message: ApiMessage;
  owner: string;
  onLabel?(label: string): void;
  onReply?(message: ApiMessage): void;
}

export function Message({ message, owner, onLabel, onReply }: Props): JSX.Element {
  // The element is memoised, so that a streaming reply does not redraw the messages above it.
  return useMemo(() => {
    const { id, from, created, kind, priority, labels, trust, expects } = message;
    const at = new Date(created);
    return (
      <article class={`message ${from === owner ? 'mine' : ''}`}>
        <header>
          <strong>{from}</strong>
          <time dateTime={created} title={at.toLocaleString()}>
            {at.toDateString() === new Date().toDateString()
              ? at.toLocaleTimeString()
              : at.toLocaleString()}
          </time>
          {kind && <span class="badge">{kind.replace('_', ' ')}</span>}
          {priority === 'urgent' && <State of={priority} />}
          {trust.score < 1 && (
            <span class="badge warn" title={trust.reasons.join(', ')}>
              trust {trust.score}
            </span>
          )}
          {labels.map((label) => (
            <button type="button" class="badge" key={label} onClick={() => onLabel?.(label)}>
              #{label}
            </button>
          ))}
          <span class="links">
            {onReply && (
              <button type="button" class="quiet" onClick={() => onReply(message)}>
                Reply
              </button>
            )}
            <a href={`#/trace/${id}`}>Trace</a>
          </span>
        </header>
        <MessageContent of={message} />
        {expects === 'decision' && <Decision of={message} owner={owner} />}
      </article>
    );
  }, [message, owner, onLabel, onReply]);
}
