import { type Message, Priority, type SendRequest } from '@waggle/protocol';
import { messageOf, WaggleError } from '../errors/waggle-error.ts';
import { checkLimit, LIMITS } from '../limits.ts';
import { PRIORITIES, parseKind } from './enum-names.ts';

/** The part of a message that its sender chooses. */
export type Content = Pick<
  Message,
  'subject' | 'body' | 'kind' | 'priority' | 'labels' | 'refs' | 'contextJson'
>;

export function parseContent(
  request: Content & Pick<SendRequest, 'allowEmpty' | 'attachmentIds'>,
): Content {
  const { subject, body } = request;
  const size = Buffer.byteLength(body);
  checkLimit('The body', size, LIMITS.bodyBytes, 'bytes', 'Split it into several messages.');
  const files = request.attachmentIds.length;
  checkLimit('The message', files, LIMITS.attachments, 'attachments', 'Use several messages.');
  if (!request.allowEmpty && files === 0 && !/\S/.test(body)) {
    throw new WaggleError(
      'invalid_input',
      'The body is blank. Give some text, or pass --allow-empty (allow_empty in the API).',
    );
  }
  checkLimit('The subject', subject.length, LIMITS.subjectLength, 'characters', 'Shorten it.');
  return {
    subject,
    body,
    kind: parseKind(request.kind),
    priority: checkPriority(request.priority),
    labels: parseList('label', request.labels, LIMITS.labels, LIMITS.labelLength),
    refs: parseList('ref', request.refs, LIMITS.refs, LIMITS.refLength),
    contextJson: checkContext(request.contextJson),
  };
}

const REPLY_KINDS = new Map([
  ['question', 'answer'],
  ['review_request', 'review_response'],
]);

/** Fills in what a reply takes from its parent. Labels, priority and context are not inherited. */
export function asReplyTo(parent: Message, content: Content): Content {
  const refs = [...new Set([...parent.refs, ...content.refs])].filter((ref) => ref !== parent.id);
  refs.push(parent.id);
  // Over the limit, the middle refs are dropped: the root and the latest are the ones that place a message.
  refs.splice(1, refs.length - LIMITS.refs);
  return {
    ...content,
    subject: content.subject || replySubject(parent.subject),
    kind: content.kind || (REPLY_KINDS.get(parent.kind) ?? ''),
    refs,
  };
}

function replySubject(subject: string): string {
  if (subject === '' || /^re:/i.test(subject)) return subject;
  return `Re: ${subject}`.slice(0, LIMITS.subjectLength);
}

function checkPriority(priority: Priority): Priority {
  if (priority === Priority.UNSPECIFIED) return Priority.NORMAL;
  if (PRIORITIES.includes(priority)) return priority;
  throw new WaggleError('invalid_input', `${priority} is not a value of Priority.`);
}

/** Trims the items, and drops blanks and repeats. */
function parseList(noun: string, items: string[], most: number, longest: number): string[] {
  if (items.length === 0) return items;
  checkLimit('The message', items.length, most, `${noun}s`, 'Leave some out.');
  const kept = new Set(items.map((item) => item.trim()));
  kept.delete('');
  for (const item of kept)
    checkLimit(`A ${noun}`, item.length, longest, 'characters', 'Shorten it.');
  return [...kept];
}

/** Keeps the sender's own text, since parsing and printing it would round large numbers. */
function checkContext(json: string): string {
  if (json === '') return json;
  const size = Buffer.byteLength(json);
  checkLimit('The context', size, LIMITS.contextBytes, 'bytes', 'Move bulky data to the body.');
  const example = 'Give a JSON object, such as {"task":"42"}.';
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch (error) {
    const cause = messageOf(error);
    throw new WaggleError('invalid_input', `The context is not valid JSON (${cause}). ${example}`);
  }
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new WaggleError('invalid_input', `The context is not an object. ${example}`);
  }
  checkLimit('The context', depthOf(json), LIMITS.contextDepth, 'levels', 'Flatten it.');
  return json.trim();
}

/** The nesting depth of valid JSON, found without recursion. */
export function depthOf(json: string): number {
  let depth = 0;
  let deepest = 0;
  let inString = false;
  for (let i = 0; i < json.length; i++) {
    const character = json[i];
    if (character === '"') inString = !inString;
    else if (inString) i += character === '\\' ? 1 : 0;
    else if (character === '{' || character === '[') deepest = Math.max(deepest, ++depth);
    else if (character === '}' || character === ']') depth--;
  }
  return deepest;
}
