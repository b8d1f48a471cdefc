import {
  conversationOf,
  handleOf,
  isQuestion,
  noSuchMessage,
  verdictReason,
  WAIT_FAILURES,
} from '@waggle/model';
import {
  type AnswerRequest,
  type AnswerResponse,
  AskRole,
  type Failure,
  type IndexEntry,
  Message,
  type Receipt,
  Role,
  Stage,
} from '@waggle/protocol';
import { findEntry } from '../ledger/find-entry.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { pageOf } from '../ledger/subjects.ts';
import type { Partition } from '../partition.ts';

/** An answer after this many pages of a question's conversation is not looked for. */
const MAX_PAGES = 100;

/**
 * Works out from the ledger what has become of a question, for an asker that is not a turn. Nothing
 * is stored for such an asker, so one that restarts gets the same answer.
 */
export async function findAnswer(
  { state, directory }: Partition,
  { id, asker }: AnswerRequest,
): Promise<AnswerResponse> {
  const { ledger, messageCache } = state;
  const conversation = conversationOf(id);
  const question = await findEntry(ledger, id);
  const [to] = question?.routing?.recipients ?? [];
  if (
    !question?.routing ||
    !to ||
    question.routing.sender !== asker ||
    question.routing.askRole !== AskRole.QUESTION
  )
    throw noSuchMessage(id);
  const handle = handleOf(to.principal);
  const failed = (failure: Failure | undefined): AnswerResponse => ({ answer: undefined, failure });
  // This is read first, so that an answer that comes meanwhile is seen before the question's end is.
  const { stage, reason, wasRead } = await lastEvent(ledger, conversation, question);

  let isHeld = false;
  for (const entry of await responsesTo(ledger, conversation, question)) {
    if (entry.routing?.askRole !== AskRole.ANSWER) continue;
    const ruled = await lastEvent(ledger, conversation, entry);
    isHeld ||= ruled.stage === Stage.HELD;
    if (ruled.stage === Stage.HANDLED) {
      const message = await messageCache.of(conversation, entry);
      return message
        ? { answer: Message.decode(message), failure: undefined }
        : failed(WAIT_FAILURES.pastRetention());
    }
    if (ruled.stage !== Stage.HELD && (entry.routing.answers || !entry.routing.refusal))
      return failed(WAIT_FAILURES.answerRejected(handle, ruled.reason));
  }
  if (isHeld) return failed(undefined);
  if (directory.isRemoved(to.principal)) return failed(WAIT_FAILURES.removed(handle));
  if ([Stage.REJECTED, Stage.EXPIRED, Stage.DEAD].some((end) => end === stage))
    return failed(WAIT_FAILURES.questionEnded(handle, stage, reason));
  const isUnanswered =
    stage === Stage.HANDLED && !wasRead && directory.byId(to.principal)?.role === Role.AGENT;
  return failed(isUnanswered ? WAIT_FAILURES.unanswered(handle) : undefined);
}

/** The answers, decisions and comments in a question's conversation, in order. */
export async function responsesTo(
  ledger: Ledger,
  conversation: string,
  question: IndexEntry,
): Promise<IndexEntry[]> {
  const responses: IndexEntry[] = [];
  const first = pageOf(question.ordinal);
  for (let page = first; page < first + MAX_PAGES; page++) {
    const entries = await ledger.page(conversation, page);
    responses.push(
      ...entries.filter(
        ({ ordinal, routing }) =>
          ordinal > question.ordinal && routing?.askRole && !isQuestion(routing.askRole),
      ),
    );
    if (pageOf((entries.at(-1)?.ordinal ?? 0) + 1) <= page) break;
  }
  return responses;
}

/** The latest stage of a message that has one recipient. */
async function lastEvent(
  ledger: Ledger,
  conversation: string,
  { ordinal, routing }: IndexEntry,
): Promise<Pick<Receipt, 'stage' | 'reason' | 'wasRead'>> {
  const receipt = (await ledger.receiptsFor(conversation, ordinal)).findLast(({ stage }) => stage);
  const [to] = routing?.recipients ?? [];
  return (
    receipt ?? {
      stage: to?.verdict ?? Stage.REJECTED,
      reason: routing && to ? verdictReason(routing, to) : '',
      wasRead: false,
    }
  );
}
