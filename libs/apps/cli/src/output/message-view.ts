import { apiAttachment, isoTime } from '@waggle/api';
import { expectationName, FULL_TRUST, formatSize, OPERATOR, priorityName } from '@waggle/model';
import { Expectation, type Message, Priority, type Trust } from '@waggle/protocol';
import { RawJson } from './json.ts';
import { ago, paint, safeLine, safeText } from './terminal.ts';

const PREVIEW_LENGTH = 100;
const NAMED_RECIPIENTS = 5;

/** The one shape of a message in every command's JSON. Every key but `expects` is always there. */
export function messageJson(message: Message): Record<string, unknown> {
  return {
    id: message.id,
    from: message.sender,
    to: message.to,
    thread: message.thread,
    conversationId: message.conversationId,
    subject: message.subject,
    body: message.body,
    created: isoTime(message.createdMs),
    kind: message.kind || null,
    priority: priorityName(message.priority),
    labels: message.labels,
    refs: message.refs,
    context: new RawJson(message.contextJson || '{}'),
    attachments: message.attachments.map(apiAttachment),
    trust: message.trust ?? FULL_TRUST,
    expects: message.expects ? expectationName(message.expects) : undefined,
  };
}

/**
 * Formats a whole message. The body is indented, so that no text in it can be mistaken for another
 * message's heading.
 */
export function messageText(message: Message): string {
  const context = message.contextJson.replace(/\s*\n\s*/g, ' ');
  const body = safeText(message.body)
    .trimEnd()
    .replace(/^(?=.)/gm, '    ');
  return [...heading(message), context && field('context', context), body]
    .filter(Boolean)
    .join('\n');
}

/** The heading, and the start of the body. */
export function messageSummary(message: Message): string {
  const start = [
    ...message.body
      .trimStart()
      .slice(0, 4 * PREVIEW_LENGTH)
      .replace(/\s+/g, ' ')
      .trim(),
  ];
  const preview =
    start.slice(0, PREVIEW_LENGTH).join('') + (start.length > PREVIEW_LENGTH ? '…' : '');
  return [...heading(message), `    ${safeLine(preview)}`].join('\n');
}

export function recipientsText(to: string[]): string {
  const more = to.length - NAMED_RECIPIENTS;
  return to.slice(0, NAMED_RECIPIENTS).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

function heading(message: Message): string[] {
  const { priority } = message;
  const facts = [
    `${paint('bold', message.sender)} → ${recipientsText(message.to)}`,
    paint('cyan', safeLine(message.thread)),
    message.kind,
    priority !== Priority.NORMAL &&
      paint(priority === Priority.URGENT ? 'red' : 'dim', priorityName(priority)),
    paint('dim', ago(message.createdMs)),
  ];
  return [
    facts.filter(Boolean).join(' · '),
    field('id', message.id),
    message.trust && message.trust.score < 1 ? field('trust', trustText(message.trust)) : '',
    message.subject && field('subject', message.subject),
    message.labels.length > 0 ? field('labels', message.labels.join(', ')) : '',
    message.expects ? field('expects', howToRespond(message)) : '',
    ...message.attachments.map(({ fileName, sizeBytes }) =>
      field('file', `${fileName} (${formatSize(sizeBytes)})`),
    ),
  ].filter(Boolean);
}

function howToRespond({ id, expects, to: [recipient = OPERATOR] }: Message): string {
  const me = recipient === OPERATOR ? '' : ` --me ${recipient}`;
  return expects === Expectation.DECISION
    ? `a decision, with \`waggle approve${me} ${id}\` or \`waggle reject${me} ${id}\``
    : `an answer, with \`waggle reply${me} --id ${id} --body TEXT\``;
}

function field(name: string, value: string): string {
  return `  ${paint('dim', `${name}:`)} ${safeLine(value)}`;
}

export function trustText({ score, channel, contact, risk, reasons }: Trust): string {
  const why = reasons.length > 0 ? `: ${reasons.join(', ')}` : '';
  return `${score} (channel ${channel}, contact ${contact}, risk ${risk}${why})`;
}
