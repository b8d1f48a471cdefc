import type { ApiMessage } from '@waggle/api';
import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { Json, State } from '../components/display.tsx';
import { size } from '../format.ts';

const FOLDED_LENGTH = 3000;
const SHOWN_IMAGE = /^image\/(png|jpeg|gif|webp|avif)$/;

interface Props {
  message: ApiMessage;
  owner: string;
  onLabel?(label: string): void;
  onReply?(message: ApiMessage): void;
}

export function Message({ message, owner, onLabel, onReply }: Props): JSX.Element {
  const [unfolded, setUnfolded] = useState(false);
  // The element is memoised, so that a streaming reply does not redraw the messages above it.
  return useMemo(() => {
    const {
      id,
      from,
      subject,
      body,
      created,
      kind,
      priority,
      labels,
      context,
      attachments,
      trust,
    } = message;
    const isFolded = !unfolded && body.length > FOLDED_LENGTH;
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
        {subject && <p class="text subject">{subject}</p>}
        <p class="text">{isFolded ? `${body.slice(0, FOLDED_LENGTH)}…` : body.trimEnd()}</p>
        {isFolded && (
          <button type="button" onClick={() => setUnfolded(true)}>
            Show all {size(body.length)}
          </button>
        )}
        {attachments.map(({ id, url, fileName, mimeType, sizeBytes }) => (
          <a class="file" key={id} href={url} download={fileName}>
            {SHOWN_IMAGE.test(mimeType) && <img src={url} alt="" loading="lazy" />}
            {fileName} · {size(sizeBytes)}
          </a>
        ))}
        {Object.keys(context).length > 0 && <Json label="Context" of={context} />}
      </article>
    );
  }, [message, owner, onLabel, onReply, unfolded]);
}
