import type { ApiAttachment, ApiMessage } from '@waggle/api';
import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { submitting, useAttempt } from '../components/action.tsx';
import { names } from '../format.ts';

interface Props {
  conversation: string;
  box: { current: HTMLTextAreaElement | null };
  replyTo: ApiMessage | undefined;
  onReply(message: undefined): void;
  onSent(): void;
}

const newKey = (): string => crypto.getRandomValues(new Uint32Array(4)).join('-');

export function Composer({ conversation, box, replyTo, onReply, onSent }: Props): JSX.Element {
  const draftKey = `draft ${conversation}`;
  const [text, setText] = useState(sessionStorage.getItem(draftKey) ?? '');
  const [files, setFiles] = useState<ApiAttachment[]>([]);
  const [heldFor, setHeldFor] = useState<string[]>([]);
  const { busy, problem, attempt } = useAttempt();

  const picker = useRef<HTMLInputElement>(null);
  /**
   * The last draft and its idempotency key, so that sending it again after a lost answer makes no
   * second message.
   */
  const last = useRef({ draft: '', key: '' });
  useEffect(
    () => (text ? sessionStorage.setItem(draftKey, text) : sessionStorage.removeItem(draftKey)),
    [draftKey, text],
  );
  useEffect(() => replyTo && box.current?.focus(), [replyTo, box]);

  const send = (): Promise<void> =>
    attempt(async () => {
      if (!text.trim() && files.length === 0) return;
      const message = {
        conversationId: conversation,
        replyTo: replyTo?.id,
        text,
        attachments: files,
      };
      const draft = JSON.stringify(message);
      if (draft !== last.current.draft) last.current = { draft, key: newKey() };
      setHeldFor(
        (
          await call<{ held: string[] }>('POST /messages/send', message, {
            'idempotency-key': last.current.key,
          })
        ).held,
      );
      last.current.draft = '';
      // Whatever was typed meanwhile stays.
      setText((now) => (now.startsWith(text) ? now.slice(text.length) : now));
      setFiles([]);
      onReply(undefined);
      onSent();
    });
  const attach = (input: HTMLInputElement): Promise<void> =>
    attempt(async () => {
      const chosen = [...(input.files ?? [])];
      input.value = '';
      for (const file of chosen) {
        const stored = await call<ApiAttachment>(
          url`POST /media/upload?fileName=${file.name}`,
          file,
        );
        setFiles((earlier) => [...earlier, stored]);
      }
    });
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    void send();
  };

  return (
    <form class="composer" onSubmit={submitting(send)}>
      {(replyTo || files.length > 0) && (
        <p>
          {replyTo && (
            <button type="button" class="badge" onClick={() => onReply(undefined)}>
              Replying to {replyTo.from} ×
            </button>
          )}
          {files.map((file) => (
            <button
              type="button"
              class="badge"
              key={file.id}
              aria-label={`Remove ${file.fileName}`}
              onClick={() => setFiles(files.filter((one) => one !== file))}
            >
              {file.fileName} ×
            </button>
          ))}
        </p>
      )}
      <textarea
        ref={box}
        rows={1}
        aria-label="Message"
        placeholder="Write a message"
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
        onKeyDown={onKeyDown}
      />
      <input
        ref={picker}
        type="file"
        multiple
        hidden
        onChange={(event) => attach(event.currentTarget)}
      />
      <button type="button" onClick={() => picker.current?.click()}>
        Attach
      </button>
      <button type="submit" class="primary" aria-disabled={busy}>
        Send
      </button>
      {problem}
      {heldFor.length > 0 && (
        <p class="dim">That was held for review, and has not reached {names(heldFor)}.</p>
      )}
    </form>
  );
}
