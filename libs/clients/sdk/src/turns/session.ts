import { type ApiMessage, apiMessage } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client } from '@waggle/client';
import { LIMITS } from '@waggle/model';
import { Message } from '@waggle/protocol';
import type { SessionOptions } from '../agent/options.ts';
import { toJson } from '../to-json.ts';
import type { SessionInfo } from './turn-context.ts';

/** The JSON in which a session is stored. */
interface StoredSession {
  messages: Message[];
  metadata: Record<string, unknown>;
}

/** One turn's copy of a session. */
export class Session {
  readonly info: SessionInfo;
  private messages: Message[];
  private saved = '';

  constructor(
    private readonly client: Client,
    private readonly turn: {
      id: string;
      conversationId: string;
      queueDepth: number;
      owner: string;
    },
    private readonly options: SessionOptions,
    stored: Uint8Array,
  ) {
    const { messages = [], metadata = {} }: Partial<StoredSession> =
      stored.length > 0 ? JSON.parse(Buffer.from(stored).toString()) : {};
    this.messages = messages.map((message) => Message.create(message));
    this.info = { id: turn.conversationId, messages: [], metadata, queueDepth: turn.queueDepth };
  }

  /** Appends messages, without duplicating those that an earlier attempt at the turn added. */
  add(messages: Message[]): void {
    const { contextLimit = 50 } = this.options;
    const all = [
      ...new Map([...this.messages, ...messages].map((message) => [message.id, message])).values(),
    ];
    this.messages = all.slice(Math.max(0, all.length - contextLimit));
    const converted: ApiMessage[] = this.messages.map((message) =>
      apiMessage(message, this.turn.owner),
    );
    this.info.messages.splice(0, Number.POSITIVE_INFINITY, ...converted);
  }

  /** Saves the session if it has changed, leaving out the oldest messages if it is too large. */
  async save(): Promise<void> {
    const encode = (skip: number): string =>
      toJson(
        {
          messages: this.messages.slice(skip),
          metadata: this.info.metadata,
        } satisfies StoredSession,
        "The session's metadata",
      );
    let text = encode(0);
    for (
      let skip = 1;
      skip <= this.messages.length && Buffer.byteLength(text) > LIMITS.sessionBytes;
      skip++
    )
      text = encode(skip);
    if (text === this.saved) return;
    const { idleTimeoutMs = 3_600_000 } = this.options;
    await retryWhileUnavailable(() =>
      this.client.runtime.saveSession({
        turnId: this.turn.id,
        session: Buffer.from(text),
        idleTimeoutMs,
      }),
    );
    this.saved = text;
  }
}
