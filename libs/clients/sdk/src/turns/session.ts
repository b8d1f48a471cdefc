import type { ApiMessage } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client, LeasedTurn } from '@waggle/client';
import {
  applySessionChanges,
  checkLimit,
  EMPTY_SESSION,
  formatSessionJson,
  hasCode,
  LIMITS,
  parseSessionJson,
  type SessionContents,
  toSessionMessage,
} from '@waggle/model';
import type { Message, SaveSessionRequest, SessionChange, SessionMessage } from '@waggle/protocol';
import type { SessionOptions } from '../agent/options.ts';
import { toJson } from '../to-json.ts';
import { CachedSession, toCachedContents } from './cached-session.ts';
import type { ContextLoader } from './context-loader.ts';
import type { SessionInfo } from './turn-context.ts';

/**
 * One turn's copy of a session. What the turn adds is saved as a change, which is committed with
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
    if (change) [this.unsaved, this.savedMetadata] = [[], change.metadataJson];
    return change;
  }

  /**
   * Returns the change for a final reply to carry. A server of an earlier release takes none, so there the
   * session is saved first, and the reply must be sent once `saved` has resolved.
   */
  beforeReply(reply: Pick<SessionChange, 'replyThread' | 'replyTo'>): {
    change?: SessionChange;
    saved?: Promise<void>;
  } {
    if (!(this.base instanceof CachedSession)) return { saved: this.save() };
    // A change with nothing in it still has the gateway add the reply.
    return { change: { ...(this.takeChange() ?? this.changeOf([], '')), ...reply } };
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
    const saving = [...this.unsaved];
    const { client, contexts } = this.dependencies;
    if (this.turn.isEnding) contexts.invalidate(this.turn.conversationId);
    await retryWhileUnavailable(() => client.runtime.saveSession(request)).catch(
      (error: unknown) => {
        if (!hasCode(error, 'lease_lost')) throw error;
      },
    );
    this.unsaved = this.unsaved.filter((message) => !saving.includes(message));
    this.savedMetadata = change.metadataJson;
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
    // Messages that the session has no room for are left out, which bounds the size of a frame.
    const latest = this.unsaved.slice(-LIMITS.sessionChangeMessages);
    const { messages } = applySessionChanges(EMPTY_SESSION as SessionContents, [
      this.changeOf(latest, metadataJson),
    ]);
    return this.changeOf([...messages], metadataJson);
  }

  private changeOf(messages: SessionMessage[], metadataJson: string): SessionChange {
    const { messageLimit, options, base } = this;
    const { idleTimeoutMs = 3_600_000 } = options;
    const baseVersion = base instanceof CachedSession ? base.version : '';
    return {
      messages,
      metadataJson,
      messageLimit,
      idleTimeoutMs,
      baseVersion,
      replyThread: '',
      replyTo: [],
    };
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
