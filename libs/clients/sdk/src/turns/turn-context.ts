/**
 * What a `message` handler is given. The gateway's turn-context.ts reads the data, and turn-run.ts
 * builds these objects from it.
 */

import type { ApiAttachment, ApiConversation, ApiMessage } from '@waggle/api';
import type { FileOptions, MaterializedFile } from '../media/media.ts';
import type { MessageOptions, Sent, Target } from '../messages/message-options.ts';
import type { TextChunks } from '../steps/read-while-showing.ts';
import type { StepCalls } from '../steps/step-calls.ts';

/** What a `message` handler is given for one turn. */
export interface MessageContext {
  /**
   * The turn's new messages, in order. The list is never empty, and excludes the agent's own sends.
   */
  readonly messages: ApiMessage[];
  /** The messages before this turn's, and the agent's own replies since, oldest first. */
  readonly history: ApiMessage[];
  readonly conversationId: string;
  readonly conversation: ApiConversation;
  readonly agent: AgentContext;
  /** The attempt number: 1, plus the number of times that these messages have failed. */
  readonly attempt: number;
  /** Aborts when the owner interrupts, the lease is lost, or the agent stops. */
  readonly abortSignal: AbortSignal;
  readonly turn: TurnController;
  readonly media: TurnMedia;
  /** The conversation's session, or undefined unless the agent's `sessions` are enabled. */
  readonly session: SessionInfo | undefined;
  /**
   * The value of each control in `runtimeDescriptor`, by id: the owner's choice, or else the
   * default.
   */
  readonly config: Record<string, string>;
  /** The ids of the controls that require an explicit choice, and have none yet. */
  readonly missingConfig: string[];
  /** The `selfContext` of the agent's latest contextual messages into this conversation. */
  readonly selfContexts: string[];

  /** Runs work once and stores its result. This and the next four are the turn's steps: see `StepCalls`. */
  readonly run: StepCalls['run'];
  /** Asks another agent or a person, and waits for the answer. */
  readonly ask: StepCalls['ask'];
  /** Waits for someone to approve or reject. */
  readonly approve: StepCalls['approve'];
  /** Waits for the next message in this conversation. */
  readonly nextMessage: StepCalls['nextMessage'];
  readonly sleep: StepCalls['sleep'];

  /**
   * Sends the answer and acknowledges the turn, in one step. A second final reply is refused as
   * `already_answered`.
   */
  replyFinal(text: string, options?: MessageOptions): Promise<{ messageId: string }>;
  /**
   * Shows text live as it grows, such as a model's, and then sends the whole of it as the final reply.
   * It stops reading, and throws, when `abortSignal` aborts.
   */
  stream(
    chunks: TextChunks,
    options?: MessageOptions,
  ): Promise<{ messageId: string; text: string }>;
  /** Shows `text` as live progress. With `durable`, it is also sent as a message. */
  replyProgress(
    text: string,
    options?: MessageOptions & { durable?: boolean },
  ): Promise<{ turnId: string; durable: boolean; messageId: string | null }>;
  /**
   * Sends a message to another conversation. `selfContext` is a private note that only this agent
   * sees, in the `selfContexts` of its later turns there.
   */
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

/**
 * Shows what the agent is doing during a turn. The state clears when the turn ends or its replica
 * dies. A failure to show it never throws.
 */
export interface TurnController {
  readonly id: string;
  readonly attempt: number;
  setThinking(text?: string): Promise<void>;
  setStreaming(text: string): Promise<void>;
  setTool(text: string): Promise<void>;
  /**
   * Shows that the agent is waiting for input until its next turn, and sends `text` as a question.
   * Return from the handler afterwards, because the answer arrives as a new turn.
   */
  setWaitingInput(text?: string): Promise<void>;
}

export interface TurnMedia {
  /** Downloads the attachments of `message`, or by default those of all the turn's messages. */
  materialize(message?: ApiMessage): Promise<MaterializedFile[]>;
  /** Uploads a file. Put the result in a message's `attachments` within a day. */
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
  /**
   * The agent's own state, as any JSON. It is saved with the final reply and when the handler
   * returns, but not if the handler throws or its turn is parked.
   */
  metadata: Record<string, unknown>;
  /** How many more turns' worth of messages were waiting when this one began. */
  readonly queueDepth: number;
}
