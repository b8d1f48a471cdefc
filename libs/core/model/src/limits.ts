import { WaggleError } from './errors/waggle-error.ts';
import { formatSize } from './text/quantities.ts';

/** Together these keep the largest message, with its routing, inside one 1 MiB NATS payload. */
export const LIMITS = {
  bodyBytes: 512 * 1024,
  contextBytes: 64 * 1024,
  contextDepth: 32,
  labels: 64,
  labelLength: 256,
  refs: 64,
  refLength: 256,
  recipients: 1000,
  subjectLength: 1000,
  threadLength: 1000,
  keyLength: 1000,
  handleLength: 64,
  reasonLength: 500,
  attachments: 16,
  attachmentBytes: 25 * 1024 * 1024,
  fileNameLength: 255,
  history: 100,
  conversationsPage: 200,
  sessionBytes: 1024 * 1024,
  /** A turn's messages and its reply. */
  sessionChangeMessages: 101,
  descriptorBytes: 256 * 1024,
  noteLength: 16_000,
  nameLength: 100,
  descriptionLength: 1000,
  relations: 5000,
  pendingRequests: 100,
  promptBytes: 128 * 1024,
  definitionBytes: 128 * 1024,
  /** A step's input and the results so far have to fit in a context. */
  stepValueBytes: 16 * 1024,
  sagaResultsBytes: 40 * 1024,
  eventBytes: 64 * 1024,
  turnSteps: 1000,
  /** All the results of a turn's steps together. */
  turnResultBytes: 16 * 1024 * 1024,
  /** A larger result is saved in parts. */
  stepPartBytes: 256 * 1024,
  stepNameLength: 200,
  approvalNoteLength: 2000,
} as const;

/** Throws if `actual` is over `limit`, naming both. */
export function checkLimit(
  what: string,
  actual: number,
  limit: number,
  unit: string,
  fix: string,
): void {
  if (actual <= limit) return;
  const stated = unit === 'bytes' ? `${formatSize(limit)} (${limit} bytes)` : `${limit} ${unit}`;
  throw new WaggleError(
    'over_limit',
    `${what} has ${actual} ${unit}, over the limit of ${stated}. ${fix}`,
  );
}

export function checkAttachmentSize(bytes: number): void {
  checkLimit('The file', bytes, LIMITS.attachmentBytes, 'bytes', 'Send a link to it instead.');
}
