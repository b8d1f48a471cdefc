import type { ApiAttachment, ApiConversation, ApiMessage } from '@waggle/api';
import type { FileOptions, MaterializedFile } from '../media/media.ts';
import type { MessageOptions, Sent, Target } from '../messages/message-options.ts';

/** What a `message` handler is given for one turn. */
export interface MessageContext {
  /** The new messages, in order. Never empty, and never the agent's own. */
  readonly messages: ApiMessage[];
  /** What came before them, and the agent's own replies since, oldest first. */
  readonly history: ApiMessage[];
  readonly conversationId: string;
  readonly conversation: ApiConversation;
  readonly agent: AgentContext;
  /** 1, plus the number of times that these messages have failed. */
  readonly attempt: number;
  /** Aborts when the owner interrupts, the lease is lost, or the agent stops. */
  readonly abortSignal: AbortSignal;
  readonly turn: TurnController;
  readonly media: TurnMedia;
  /** Set when sessions are enabled. */
  readonly session: SessionInfo | undefined;
  /** The owner's choices among the descriptor's controls, with inherited defaults. */
  readonly config: Record<string, string>;
  /** Controls that need an explicit choice and have none. */
  readonly missingConfig: string[];
  /** The `selfContext` of the agent's latest contextual messages into this conversation. */
  readonly selfContexts: string[];

  /** Sends the answer and acknowledges the turn, in one step. A second is refused as `already_answered`. */
  replyFinal(text: string, options?: MessageOptions): Promise<{ messageId: string }>;
  /** Shows progress live. With `durable` it is also sent as a message. */
  replyProgress(
    text: string,
    options?: MessageOptions & { durable?: boolean },
  ): Promise<{ turnId: string; durable: boolean; messageId: string | null }>;
  /** Writes to another conversation. Only this agent sees `selfContext`, in its later turns there. */
  sendContextualMessage(
    target: Target,
    text: string,
    options?: MessageOptions & { selfContext?: string },
  ): Promise<Sent>;
}

export interface AgentContext {
  readonly agentId: string;
  readonly ownerId: string;
  readonly displayName: string;
}

/** Live state, which clears when the turn ends or its replica dies. None of these throws for want of it. */
export interface TurnController {
  readonly id: string;
  readonly attempt: number;
  setThinking(text?: string): Promise<void>;
  setStreaming(text: string): Promise<void>;
  setTool(text: string): Promise<void>;
  /** Stays shown until the next turn, and sends `text` as a question. Return afterwards: the answer is a new turn. */
  setWaitingInput(text?: string): Promise<void>;
}

export interface TurnMedia {
  /** Downloads a message's attachments, or with none those of all the turn's messages. */
  materialize(message?: ApiMessage): Promise<MaterializedFile[]>;
  uploadFile(path: string, options?: FileOptions): Promise<ApiAttachment>;
  /** Uploads a file, and sends it as the final reply. */
  replyWithFile(
    path: string,
    text?: string,
    options?: FileOptions & MessageOptions,
  ): Promise<{ messageId: string }>;
}

export interface SessionInfo {
  /** The conversation's id. */
  readonly id: string;
  /** The messages of this session's turns and their final replies, this turn's included. */
  readonly messages: ApiMessage[];
  /** Any JSON. It is saved with the final reply and when the handler returns, and not if it throws. */
  metadata: Record<string, unknown>;
  /** How many more turns' worth of messages were waiting when this one began. */
  readonly queueDepth: number;
}
