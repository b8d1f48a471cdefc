import type { ApiMessage } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client, LeasedTurn } from '@waggle/client';
import {
  applySessionChanges,
  checkLimit,
  formatSessionJson,
  hasCode,
  LIMITS,
  NO_SESSION_VERSION,
  parseSessionJson,
  type SessionContents,
  sessionChangeBytes,
  toSessionMessage,
} from '@waggle/model';
import type { Message, SaveSessionRequest, SessionChange, SessionMessage } from '@waggle/protocol';
import type { SessionOptions } from '../agent/options.ts';
import { toJson } from '../to-json.ts';
import { CachedSession, toCachedContents } from './cached-session.ts';
import type { ContextLoader } from './context-loader.ts';
import type { SessionInfo } from './turn-context.ts';

/** A larger change has a call of its own, so that it cannot make a frame of the stream too large. */
const MAX_ATTACHED_BYTES = 256 * 1024;

/**
 * One turn's copy of a session. What the turn adds is saved as a change, which usually travels with
 * the final reply or the acknowledgement. A server of an earlier release is sent the whole session.
 */
export class Session {
  readonly info: SessionInfo;
  private readonly messageLimit: number;
  /** The session that the turn began with. */
  private readonly base: CachedSession | SessionContents;
  private readonly added: Message[] = [];
  private unsaved: SessionMessage[] = [];
  private savedMetadata: string;
  /** `info.messages`, once the handler has read it. */
  private shown: ApiMessage[] | undefined;

  constructor(
    private readonly dependencies: { client: Client; contexts: Pick<ContextLoader, 'invalidate'> },
    private readonly turn: LeasedTurn,
    private readonly options: SessionOptions & { queueDepth: number; owner: string },
    stored: CachedSession | Uint8Array,
  ) {
    this.messageLimit = options.contextLimit ?? 50;
    this.base = stored instanceof Uint8Array ? parseSessionJson(stored) : stored;
    this.savedMetadata = this.base.metadataJson;
    const show = (replacement?: ApiMessage[]): ApiMessage[] => {
      this.shown = replacement ?? this.shown ?? this.toApiMessages();
      return this.shown;
    };
    this.info = {
      id: turn.conversationId,
      // This is a getter so that a handler pays for the messages only if it reads them.
      get messages() {
        return show();
      },
      set messages(replacement) {
        show(replacement);
      },
      metadata: JSON.parse(this.savedMetadata),
      queueDepth: options.queueDepth,
    };
  }

  /** Appends messages. `isSaved` says that the gateway has already added them. */
  add(messages: Message[], { isSaved = false } = {}): void {
    this.added.push(...messages);
    if (!isSaved) this.unsaved.push(...messages.map(toSessionMessage));
    this.shown?.splice(0, Number.POSITIVE_INFINITY, ...this.toApiMessages());
  }

  /** Returns what is unsaved, if it can travel on the stream. From then on it counts as saved. */
  takeChange(): SessionChange | undefined {
    const change = this.base instanceof CachedSession ? this.change() : undefined;
    if (!change || sessionChangeBytes(change) > MAX_ATTACHED_BYTES) return undefined;
    this.markSaved(change);
    return change;
  }

  /**
   * Saves the session ahead of a final reply, which ends the turn, since the next may start on another
   * replica at once. The reply must carry `change`, and be sent once `saved` has resolved.
   */
  beforeReply(): { change: SessionChange | undefined; saved?: Promise<void> } {
    // A save that needs its lease checked would hold up every send behind it on the stream.
    const change = this.baseVersion() === '' ? undefined : this.takeChange();
    if (change) return { change };
    // A change with nothing in it still has the gateway add the reply.
    const empty = this.base instanceof CachedSession ? this.changeOf([], '') : undefined;
    return { change: empty, saved: this.save() };
  }

  /** Takes back a change that may not have been saved. Saving it twice does no harm. */
  restore({ messages }: SessionChange): void {
    this.unsaved.unshift(...messages);
    this.savedMetadata = '';
  }

  /** Saves what is unsaved with a call, unless the session now belongs to another turn. */
  async save(): Promise<void> {
    const change = this.change();
    if (!change) return;
    const request: Partial<SaveSessionRequest> = { turnId: this.turn.id };
    if (this.base instanceof CachedSession) request.change = change;
    else {
      const messages = this.added.map(toSessionMessage);
      request.session = formatSessionJson(
        applySessionChanges(this.base, [{ ...change, messages }]),
      );
      request.idleTimeoutMs = change.idleTimeoutMs;
    }
    const { client, contexts } = this.dependencies;
    if (this.turn.isEnding) contexts.invalidate(this.turn.conversationId);
    await retryWhileUnavailable(() => client.runtime.saveSession(request)).catch(
      (error: unknown) => {
        if (!hasCode(error, 'lease_lost')) throw error;
      },
    );
    this.markSaved(change);
  }

  private change(): SessionChange | undefined {
    const metadataJson = toJson(this.info.metadata, "The session's metadata") ?? '{}';
    if (this.unsaved.length === 0 && metadataJson === this.savedMetadata) return undefined;
    checkLimit(
      'The session',
      Buffer.byteLength(metadataJson),
      LIMITS.sessionBytes,
      'bytes',
      'Keep less in its metadata.',
    );
    return this.changeOf([...this.unsaved], metadataJson);
  }

  private changeOf(messages: SessionMessage[], metadataJson: string): SessionChange {
    const { messageLimit, options } = this;
    const { idleTimeoutMs = 3_600_000 } = options;
    return { messages, metadataJson, messageLimit, idleTimeoutMs, baseVersion: this.baseVersion() };
  }

  /** The version to save against. With an empty one, the gateway checks the turn's lease. */
  private baseVersion(): string {
    const { turn, base } = this;
    const isLeased = !turn.isLost && performance.now() < turn.validUntilMs;
    return isLeased && base instanceof CachedSession && base.version !== NO_SESSION_VERSION
      ? base.version
      : '';
  }

  private markSaved({ messages, metadataJson }: SessionChange): void {
    this.unsaved = this.unsaved.filter((message) => !messages.includes(message));
    this.savedMetadata = metadataJson;
  }

  private toApiMessages(): ApiMessage[] {
    const { base, messageLimit, options } = this;
    const contents =
      base instanceof CachedSession ? base.read() : toCachedContents(base, options.owner);
    const added = { messages: this.added.map(toSessionMessage), metadataJson: '' };
    const { messages } = applySessionChanges(contents, [
      { ...toCachedContents(added, options.owner), messageLimit },
    ]);
    return messages.map(({ message }) => message.toApiMessage());
  }
}
