import type { ApiMessage } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client, LeasedTurn } from '@waggle/client';
import {
  applySessionChange,
  checkLimit,
  formatSessionJson,
  hasCode,
  LIMITS,
  parseSessionJson,
  type SessionContents,
  sessionChangeBytes,
  toSessionMessage,
} from '@waggle/model';
import type { Message, SaveSessionRequest, SessionChange, SessionMessage } from '@waggle/protocol';
import type { SessionOptions } from '../agent/options.ts';
import { toJson } from '../to-json.ts';
import { CachedMessage } from './cached-message.ts';
import type { CachedSession } from './context-cache.ts';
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
  /** The session that the turn began with, and the messages that it has added. */
  private readonly base: SessionContents<{ id: string; message: CachedMessage | Uint8Array }>;
  private readonly added: SessionMessage[] = [];
  private unsaved: SessionMessage[] = [];
  private savedMetadata: string;
  /** `info.messages`, once the handler has read it. */
  private shown: ApiMessage[] | undefined;

  constructor(
    private readonly dependencies: { client: Client; contexts: Pick<ContextLoader, 'invalidate'> },
    private readonly turn: LeasedTurn,
    private readonly options: SessionOptions & { queueDepth: number; owner: string },
    private readonly stored: CachedSession | Uint8Array,
  ) {
    this.messageLimit = options.contextLimit ?? 50;
    this.base = stored instanceof Uint8Array ? parseSessionJson(stored) : stored.contents;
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
    const encoded = messages.map(toSessionMessage);
    this.added.push(...encoded);
    if (!isSaved) this.unsaved.push(...encoded);
    this.shown?.splice(0, Number.POSITIVE_INFINITY, ...this.toApiMessages());
  }

  /** Returns what is unsaved, if it can travel on the stream. From then on it counts as saved. */
  takeChange(): SessionChange | undefined {
    const change = this.stored instanceof Uint8Array ? undefined : this.change();
    if (!change || sessionChangeBytes(change) > MAX_ATTACHED_BYTES) return undefined;
    this.markSaved(change);
    return change;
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
    if (this.stored instanceof Uint8Array) {
      const whole = applySessionChange(this.base as SessionContents, {
        ...change,
        messages: this.added,
      });
      Object.assign(request, {
        session: formatSessionJson(whole),
        idleTimeoutMs: change.idleTimeoutMs,
      });
    } else request.change = change;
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
    const { turn, stored, messageLimit } = this;
    const metadataJson = toJson(this.info.metadata, "The session's metadata") ?? '{}';
    if (this.unsaved.length === 0 && metadataJson === this.savedMetadata) return undefined;
    checkLimit(
      'The session',
      Buffer.byteLength(metadataJson),
      LIMITS.sessionBytes,
      'bytes',
      'Keep less in its metadata.',
    );
    // With no version, the gateway checks the lease.
    const isLeased = !turn.isLost && performance.now() < turn.validUntilMs;
    return {
      messages: [...this.unsaved],
      metadataJson,
      messageLimit,
      idleTimeoutMs: this.options.idleTimeoutMs ?? 3_600_000,
      baseVersion: isLeased && !(stored instanceof Uint8Array) ? stored.version : '',
    };
  }

  private markSaved({ messages, metadataJson }: SessionChange): void {
    this.unsaved = this.unsaved.filter((message) => !messages.includes(message));
    this.savedMetadata = metadataJson;
  }

  private toApiMessages(): ApiMessage[] {
    const { base, added: messages, messageLimit, options } = this;
    return applySessionChange(base, { messages, metadataJson: '', messageLimit }).messages.map(
      ({ message }) =>
        (message instanceof CachedMessage
          ? message
          : new CachedMessage(message, options.owner)
        ).toApiMessage(),
    );
  }
}
