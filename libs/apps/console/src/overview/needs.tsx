/** Each kind of thing that waits for an owner, with what can be done about it. */
import type { ApiDeadLetter, ApiHeld, ApiMessage, ApiRequest, ApiSaga } from '@waggle/api';
import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Json } from '../components/display.tsx';
import { MessageContent } from '../conversation/message-content.tsx';
import { AnswerForm } from '../waiting/answer-form.tsx';
import { DecisionButtons } from '../waiting/decision.tsx';

export type Previewed<T> = T & { preview: string };
type Choice = [label: string, act: string | (() => Promise<unknown>), ask?: string];

interface Need {
  key: string;
  kind: string;
  tone: string;
  title: string;
  why: string;
  at: string;
  body?: ComponentChildren;
  link?: [label: string, href: string];
  /** The buttons. The first is the primary one. */
  choices: Choice[];
}

export function ofRequest({
  id,
  type,
  requesterId,
  requesterName,
  targetId,
  message,
  developerInfo,
  createdAt,
}: ApiRequest): Need {
  const isNew = type === 'registration';
  return {
    key: id,
    kind: isNew ? 'Registration' : 'Contact request',
    tone: 'busy',
    title: isNew
      ? `${requesterName} asks to be your agent`
      : `${requesterId} asks to reach ${targetId}`,
    why: developerInfo,
    at: createdAt,
    body: message && <blockquote>{message}</blockquote>,
    choices: [
      ['Approve', url`POST /requests/${id}/approve`],
      ['Reject', url`POST /requests/${id}/reject`],
    ],
  };
}

export function ofHeld({
  id,
  from,
  recipient,
  ground,
  reason,
  held,
  preview,
}: Previewed<ApiHeld>): Need {
  // The ground is the hold's reason as a fixed code, and `reason` is its text.
  const isLoop = ground === 'loop';
  const block: Choice = [
    'Block',
    url`POST /held/${id}/block`,
    `Block ${from} from writing to ${recipient}?`,
  ];
  return {
    key: `held ${id} ${recipient}`,
    kind: isLoop ? 'Paused loop' : 'Held message',
    tone: 'warn',
    title: `${from} → ${recipient}`,
    why: reason,
    at: held,
    body: <HeldText id={id} preview={preview} />,
    link: ['Trace', `#/trace/${id}`],
    choices: [
      [isLoop ? 'Resume' : 'Release', url`POST /held/${id}/release`],
      ['Dismiss', url`POST /held/${id}/dismiss`],
      ...(isLoop ? [] : [block]),
    ],
  };
}

export function ofDead({ id, recipient, reason, died, preview }: Previewed<ApiDeadLetter>): Need {
  const discard: Choice = ['Discard', url`DELETE /dead-letters/${id}`];
  return {
    key: `dead ${id} ${recipient}`,
    kind: 'Dead letter',
    tone: 'bad',
    title: recipient ? `${recipient} could not handle a message` : 'A record could not be decoded',
    why: reason,
    at: died,
    body: preview && <blockquote>{preview}</blockquote>,
    link: recipient ? ['Trace', `#/trace/${id}`] : undefined,
    choices: recipient ? [['Retry', url`POST /dead-letters/${id}/retry`], discard] : [discard],
  };
}

export function ofStep({ id, from, subject, created, conversationId, context }: ApiMessage): Need {
  const answer = (text: string, labels: string[]) => async (): Promise<void> => {
    await call('POST /messages/send', { replyTo: id, text, labels });
    await call(url`POST /messages/${id}/ack`);
  };
  return {
    key: id,
    kind: 'Saga step',
    tone: 'busy',
    title: subject,
    why: `From ${from}.`,
    at: created,
    body: <Json label="Input and results" of={context} />,
    link: ['Open', `#/conversations/${conversationId}`],
    choices: [
      ['Approve', answer('Approved.', [])],
      ['Decline', answer('Declined.', ['failed'])],
    ],
  };
}

/** An approval or a question. Its buttons are in its body, beside the field that they send. */
export function ofAsked(message: ApiMessage, onDone: () => void): Need {
  const { id, from, created, conversationId, expects, trust } = message;
  const isApproval = expects === 'decision';
  return {
    key: id,
    kind: isApproval ? 'Approval' : 'Question',
    tone: 'busy',
    title: `${from} asks for your ${isApproval ? 'approval' : 'answer'}`,
    why: trust.score < 1 ? `Its trust is ${trust.score}.` : '',
    at: created,
    body: (
      <>
        <blockquote>
          <MessageContent of={message} />
        </blockquote>
        {isApproval ? (
          <DecisionButtons id={id} onDecided={onDone} />
        ) : (
          <AnswerForm id={id} onDone={onDone} />
        )}
      </>
    ),
    link: ['Open', `#/conversations/${conversationId}`],
    choices: [],
  };
}

export function ofSaga({ id, name, error, updated }: ApiSaga): Need {
  return {
    key: id,
    kind: 'Stuck saga',
    tone: 'bad',
    title: `${name} could not be undone`,
    why: error ?? '',
    at: updated,
    link: ['Open', `#/sagas/${id}`],
    choices: [['Retry', url`POST /sagas/${id}/retry`]],
  };
}

/**
 * Shows a held message's preview, and on request all of it, because the cause of the hold may be
 * later in the text or in its context.
 */
function HeldText({ id, preview }: { id: string; preview: string }): JSX.Element {
  const [whole, setWhole] = useState<ApiMessage>();
  if (!whole)
    return (
      <blockquote>
        {preview}{' '}
        <Action quiet run={() => call<ApiMessage>(url`/held/${id}`).then(setWhole)}>
          Read all
        </Action>
      </blockquote>
    );
  const { subject, body, labels, context, attachments } = whole;
  return (
    <blockquote>
      {subject && `${subject}\n`}
      {body}
      <Json label="Labels, context and files" of={{ labels, context, attachments }} />
    </blockquote>
  );
}
