/**
 * The lasting copy of a partition's sessions. To delivery a session is only bytes, which a write
 * replaces or adds to. The gateway makes them, and keeps its working copy in Redis.
 *
 * A write is committed in the record that ends its turn, in the receipts log or the outbound log. It
 * then stays in memory until a checkpoint appends it to the turns stream. Writes are numbered as they
 * are applied, so one that is stored twice, even by a former owner, is read once.
 */

import { crc32 } from 'node:zlib';
import {
  type Bus,
  lastSequence,
  mayTrim,
  pack,
  purgeSubject,
  readSubject,
  store,
  TURNS,
} from '@waggle/bus';
import { append, WaggleError } from '@waggle/model';
import {
  type DeliveryCheckpoint,
  encode,
  type NumberedSessionWrite,
  type SessionPart,
  SessionRecord,
  type SessionVersion,
  type SessionWrite,
  type StagedSession,
} from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import type { Place } from '../waiting/stepped-turns.ts';

/** These two are shared equally among all partitions. */
const CACHED_VERSIONS = 200_000;
const STAGED_BYTES = 128 * 1024 * 1024;
/** Staged parts are dropped after this long, unless their turn may still be open. */
const STAGED_MS = 60_000;
const PIECE_BYTES = 384 * 1024;
const CONCURRENT_CALLS = 8;
const EMPTY: SessionVersion = { length: 0, crc32: 0 };

type Writes = Map<string, NumberedSessionWrite[]>;
type Head = SessionVersion & { expiresMs: number };
export type SessionsState = Pick<
  DeliveryCheckpoint,
  'sessionWriteCount' | 'stagedSessions' | 'replacedSessions'
>;

export class SessionStore {
  /** By subject: the writes since the last checkpoint, and those that it is saving. */
  private unsaved: Writes = new Map();
  private saving: Writes = new Map();
  private saves = 0;
  private writeCount: number;
  /** By subject. A session has one large write on its way at most, and a new one replaces it. */
  private readonly staged: Map<string, StagedSession>;
  /** By subject, how far to purge. It is in checkpoints, since a record left behind could outlive its successor. */
  private readonly replaced: Map<string, number>;
  private readonly heads: LRUCache<string, Head>;

  constructor(
    private readonly bus: Bus,
    private readonly partition: number,
    { sessionWriteCount, stagedSessions, replacedSessions }: SessionsState,
  ) {
    this.writeCount = sessionWriteCount;
    this.staged = new Map(stagedSessions.map((staged) => [this.subject(staged), staged]));
    this.replaced = replacedSessions;
    this.heads = new LRUCache({
      maxSize: Math.ceil(CACHED_VERSIONS / bus.partitions),
      sizeCalculation: () => 1,
    });
  }

  /** Applies a committed write. `withReply` is false unless it came with a final reply that was accepted. */
  apply(place: Place, write: SessionWrite, withReply: boolean): void {
    const subject = this.subject(place);
    const parts = this.staged.get(subject);
    const staged = parts?.stagingId === write.stagingId ? parts.data : undefined;
    if (staged) this.staged.delete(subject);
    if (write.stagingId && !staged) return;
    const data =
      staged?.subarray(0, withReply ? undefined : write.replyOffset) ??
      Buffer.concat(withReply ? [write.data, write.replyData] : [write.data]);
    const { expiresMs, keepUntilMs } = write;
    if (write.replaces) this.unsaved.delete(subject);
    for (let at = 0; at === 0 || at < data.length; at += PIECE_BYTES) {
      const replaces = write.replaces && at === 0;
      append(this.unsaved, subject, {
        number: ++this.writeCount,
        replaces,
        data: data.subarray(at, at + PIECE_BYTES),
        expiresMs,
        keepUntilMs,
      });
    }
    const head = write.replaces ? EMPTY : this.heads.get(subject);
    if (head)
      this.heads.set(subject, {
        length: head.length + data.length,
        crc32: checksum(data, head.crc32),
        expiresMs,
      });
  }

  checkRoomToStage(): void {
    let bytes = 0;
    for (const { data } of this.staged.values()) bytes += data.length;
    if (bytes > STAGED_BYTES / this.bus.partitions)
      throw new WaggleError(
        'overloaded',
        'Too many large sessions are being saved at once. Try again.',
      );
  }

  stage(
    { agent, conversation }: Place,
    { stagingId, offset, data }: SessionPart,
    atMs: number,
  ): void {
    const subject = this.subject({ agent, conversation });
    const parts = this.staged.get(subject);
    const earlier = parts?.stagingId === stagingId ? parts.data : new Uint8Array();
    if (offset === earlier.length)
      this.staged.set(subject, {
        agent,
        conversation,
        stagingId,
        data: Buffer.concat([earlier, data]),
        atMs,
      });
  }

  /** Returns a session's version if that is in memory, as it is just after `read`. */
  knownVersion(place: Place): SessionVersion | undefined {
    const head = this.heads.get(this.subject(place));
    return head && (head.expiresMs > Date.now() ? head : EMPTY);
  }

  async version(place: Place): Promise<SessionVersion> {
    return this.knownVersion(place) ?? (await this.read(place)).version;
  }

  async read(place: Place): Promise<{ version: SessionVersion; data: Uint8Array }> {
    const subject = this.subject(place);
    const inMemory = (): NumberedSessionWrite[] => [
      ...(this.saving.get(subject) ?? []),
      ...(this.unsaved.get(subject) ?? []),
    ];
    let stored: NumberedSessionWrite[] = [];
    // A save that ends during the read takes writes out of memory that the read may have missed.
    for (let saves = -1; saves !== this.saves && !inMemory().some(({ replaces }) => replaces); ) {
      saves = this.saves;
      stored = (await readSubject(this.bus, TURNS.stream, subject)).flatMap(
        ({ data }) => SessionRecord.decode(data).writes,
      );
    }
    const byNumber = new Map([...stored, ...inMemory()].map((write) => [write.number, write]));
    const all = [...byNumber.values()].sort((a, b) => a.number - b.number);
    const writes = all.slice(
      Math.max(
        0,
        all.findLastIndex(({ replaces }) => replaces),
      ),
    );
    const data = Buffer.concat(writes.map((write) => write.data));
    const head = {
      length: data.length,
      crc32: checksum(data, 0),
      expiresMs: writes.at(-1)?.expiresMs ?? 0,
    };
    this.heads.set(subject, head);
    return head.expiresMs > Date.now()
      ? { version: head, data }
      : { version: EMPTY, data: new Uint8Array() };
  }

  /**
   * Returns how far the stream may be purged of what the next snapshot replaces. That snapshot's
   * checkpoint proves that this replica still owned the partition now, so nothing up to here is newer.
   */
  async purgeLimit(): Promise<number> {
    return this.unsaved.size > 0 ? lastSequence(this.bus, TURNS.stream) : 0;
  }

  /** Takes the unsaved writes for a checkpoint. Call `save` before that is stored, and `trim` after. */
  snapshot(
    purgeLimit: number,
    hasOpenWork: (place: Place) => boolean,
  ): {
    state: SessionsState;
    save(signal: AbortSignal): Promise<void>;
    trim(): Promise<boolean>;
  } {
    const { bus, unsaved, staged } = this;
    [this.saving, this.unsaved] = [unsaved, new Map()];
    for (const [subject, parts] of staged)
      if (parts.atMs < Date.now() - STAGED_MS && !hasOpenWork(parts)) staged.delete(subject);
    for (const [subject, [first]] of unsaved)
      if (first?.replaces && purgeLimit > 0) this.replaced.set(subject, purgeLimit);
    const replaced = new Map(this.replaced);
    return {
      state: {
        sessionWriteCount: this.writeCount,
        stagedSessions: [...staged.values()],
        replacedSessions: replaced,
      },
      save: async (signal) => {
        await pLimit(CONCURRENT_CALLS).map(unsaved, async ([subject, all]) => {
          const ttlMs =
            Math.max(...new Set(all.map(({ keepUntilMs }) => keepUntilMs))) - Date.now();
          for (const writes of pack(all, ({ data }) => data.length + 50, 2 * PIECE_BYTES)) {
            signal.throwIfAborted();
            await store(bus, subject, encode(SessionRecord, { writes }), { ttlMs });
          }
        });
        this.saving = new Map();
        this.saves++;
      },
      trim: async () => {
        if (replaced.size > 0 && !(await mayTrim(bus))) return false;
        await pLimit(CONCURRENT_CALLS).map(replaced, async ([subject, through]) => {
          await purgeSubject(bus, TURNS.stream, subject, through);
          if (this.replaced.get(subject) === through) this.replaced.delete(subject);
        });
        return true;
      },
    };
  }

  private subject({ agent, conversation }: Place): string {
    return `turns.${this.partition}.sessions.${agent}.${conversation}`;
  }
}

/** zlib takes an empty buffer for a request to start afresh. */
function checksum(data: Uint8Array, before: number): number {
  return data.length === 0 ? before : crc32(data, before);
}
