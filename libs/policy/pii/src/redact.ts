import type { PiiType } from '@waggle/api';
import { findCards, findIbans, findSsns } from './account-numbers.ts';
import { findEmails, findIps } from './addresses.ts';
import { findPhones } from './phones.ts';
import { findSecrets } from './secrets.ts';
import type { Detector, Span } from './span.ts';

/** Where two detectors match the same characters, the one listed first wins. */
const DETECTORS = {
  SECRET: findSecrets,
  EMAIL: findEmails,
  IBAN: findIbans,
  CARD: findCards,
  SSN: findSsns,
  IP: findIps,
  PHONE: findPhones,
} satisfies Record<PiiType, Detector>;

export interface Redaction {
  readonly redacted: string;
  /**
   * What was redacted, in order, with offsets in code points of the original text. It never
   * includes the values.
   */
  readonly pii: { type: PiiType; start: number; end: number }[];
}

/**
 * Replaces personal data and secrets with markers. Types in `allow` are left in, and not reported.
 */
export function redact(text: string, allow: readonly PiiType[] = []): Redaction {
  const pii: Redaction['pii'] = [];
  let redacted = '';
  let done = 0;
  let points = 0;
  for (const { type, start, end } of findPii(text, allow)) {
    const kept = text.slice(done, start);
    const from = points + [...kept].length;
    points = from + [...text.slice(start, end)].length;
    pii.push({ type, start: from, end: points });
    redacted += `${kept}[REDACTED: ${type}]`;
    done = end;
  }
  return { redacted: redacted + text.slice(done), pii };
}

/** Returns the spans to redact, in order and with no overlaps. */
function findPii(text: string, allow: readonly PiiType[]): (Span & { type: PiiType })[] {
  const plain = normalizeToAscii(text);
  const taken = new Uint8Array(text.length);
  const found: (Span & { type: PiiType })[] = [];
  for (const [type, detect] of Object.entries(DETECTORS) as [PiiType, Detector][]) {
    for (const { start, end } of detect(plain)) {
      if (taken.subarray(start, end).includes(1)) continue;
      taken.fill(1, start, end);
      if (!allow.includes(type)) found.push({ type, start, end });
    }
  }
  return found.sort((a, b) => a.start - b.start);
}

/**
 * Replaces typographic spaces and dashes, full-width forms and escaped line breaks with ASCII.
 * Every character keeps its offset.
 */
function normalizeToAscii(text: string): string {
  return text
    .replace(/\\[nrt]/g, '\n\n')
    .replace(/[\u00a0\u2007\u2009\u202f\u3000]/g, ' ')
    .replace(/[\u2010-\u2013\u2212]/g, '-')
    .replace(/[\uff01-\uff5e]/g, (wide) => String.fromCharCode(wide.charCodeAt(0) - 0xfee0));
}
