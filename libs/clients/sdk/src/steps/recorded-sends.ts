/**
 * Recognises the sends that an earlier run of a turn has made. They have no names, so one is known by its
 * content. Content that differs on each run, such as a time, is known by its place instead: its target,
 * the step before it, and how many sends to that target have followed that step.
 */

import { hash } from 'node:crypto';
import { type SendRequest, SendResponse, StepKind, type StepResult } from '@waggle/protocol';

/** A turn that has no steps yet remembers at most this many sends, in case it comes to have one. */
const MAX_UNSAVED = 10_000;

export interface SendIdentity {
  readonly place: string;
  readonly digest: string;
  /**
   * The same for this send on every run: its content, and how many like it came before. Its place will not
   * do, since a step that ends while an earlier send is in flight ends after both in a replay.
   */
  readonly key: string;
}

interface Recorded extends Omit<SendIdentity, 'key'> {
  readonly response: SendResponse;
  /** The turn went on to wait or to end a step, so a send here is no part of a failed attempt's last words. */
  isPassed: boolean;
}

/** What to store of a send. */
export interface SendRecord {
  readonly name: string;
  readonly value: Uint8Array;
}

const digestOf = (value: unknown): string =>
  hash('sha256', JSON.stringify(value), 'base64url').slice(0, 22);

export class RecordedSends {
  private readonly earlier: Recorded[] = [];
  private readonly matchedByContent = new Set<Recorded>();
  private readonly countsSinceStep = new Map<string, number>();
  private readonly countsByDigest = new Map<string, number>();
  private lastStep = '';
  private unsaved: SendRecord[] = [];

  /** Takes in everything that earlier runs stored, in order. */
  load(results: StepResult[], isWaiting: boolean): void {
    const lastResult = results.findLastIndex(({ number }) => number > 0);
    for (const [i, { kind, name, value }] of results.entries()) {
      if (kind !== StepKind.SEND) continue;
      const { digest, response } = JSON.parse(Buffer.from(value).toString());
      this.earlier.push({
        place: name,
        digest,
        response: SendResponse.create(response),
        isPassed: isWaiting || i < lastResult,
      });
    }
  }

  /** Call this as the handler is given a step's result. */
  passed(step: string): void {
    this.lastStep = step;
    this.countsSinceStep.clear();
  }

  identify(request: Partial<SendRequest>): SendIdentity {
    const { to, thread, conversationId, via } = request;
    const target = JSON.stringify([to, thread, conversationId, via]);
    const count = (this.countsSinceStep.get(target) ?? 0) + 1;
    if (this.countsSinceStep.size < MAX_UNSAVED) this.countsSinceStep.set(target, count);
    // A file is uploaded afresh on each run, and gets a new id.
    const content = { ...request, attachmentIds: request.attachmentIds?.length };
    const [place, digest] = [digestOf([target, this.lastStep, count]), digestOf(content)];
    const copies = (this.countsByDigest.get(digest) ?? 0) + 1;
    const isCounted = copies > 1 || this.countsByDigest.size < MAX_UNSAVED;
    if (isCounted) this.countsByDigest.set(digest, copies);
    return { place, digest, key: `${digest} ${isCounted ? copies : place}` };
  }

  /** Returns what an earlier run was told, if it made this send. */
  find({ place, digest }: SendIdentity): SendResponse | undefined {
    const same = this.earlier.find(
      (sent) => sent.digest === digest && !this.matchedByContent.has(sent),
    );
    if (same) this.matchedByContent.add(same);
    return (same ?? this.earlier.find((sent) => sent.place === place && sent.isPassed))?.response;
  }

  add({ place, digest }: SendIdentity, response: SendResponse): void {
    const value = Buffer.from(JSON.stringify({ digest, response: { ...response, to: [] } }));
    if (this.unsaved.length < MAX_UNSAVED) this.unsaved.push({ name: place, value });
  }

  takeUnsaved(): SendRecord[] {
    return this.unsaved.splice(0);
  }
}
