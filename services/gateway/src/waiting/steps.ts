/**
 * Saves and reads a turn's steps. Delivery's waiting/ folder keeps them, and the SDK's turn-steps.ts is
 * the other end.
 */

import {
  askConversationId,
  checkLimit,
  checkStepName,
  isWait,
  LIMITS,
  parseTurnId,
  partitionOf,
  type TurnAddress,
  WAIT_FAILURES,
  WaggleError,
  waitDuration,
} from '@waggle/model';
import {
  AskRole,
  Expectation,
  type Failure,
  OpenWait,
  type Principal,
  type ReadStepsRequest,
  type ReadStepsResponse,
  Role,
  type SaveStepRequest,
  type SaveStepResponse,
  SendRequest,
  Stage,
  StepKind,
  StoredStep,
  type TurnWrite,
  type TurnWriteResult,
} from '@waggle/protocol';
import { prepareChannelApproval } from '../channels/prepare-approval.ts';
import type { Dependencies } from '../dependencies.ts';
import { type Prepared, prepare, type SendDependencies, submit } from '../messages/send.ts';
import { causeIn } from './causes.ts';
import type { QuestionKind } from './place-question.ts';

type Write = (action: NonNullable<TurnWrite['action']>) => Promise<TurnWriteResult>;

export async function saveStep(
  deps: SendDependencies & Pick<Dependencies, 'store'>,
  caller: Principal,
  request: SaveStepRequest,
): Promise<SaveStepResponse> {
  const { name, kind, value, offset, more } = request;
  const turn = parseTurnId(request.turnId, caller.id);
  checkStepName(name);
  checkLimit(
    'The history',
    request.historyOrdinals.length,
    LIMITS.history,
    'ordinals',
    'Give those that the turn came with.',
  );
  await deps.formatCheck.require();
  const historyOrdinals = request.historyOrdinals.toSorted((a, b) => a - b);
  const write: Write = (action) =>
    deps.exchange.write(turn, action, { more: more && !isWait(kind), historyOrdinals });

  if (kind === StepKind.RUN || kind === StepKind.SEND || kind === StepKind.BEGIN) {
    checkLimit(
      "This part of the step's value",
      value.length,
      LIMITS.stepPartBytes,
      'bytes',
      'Save it in parts.',
    );
    // A turn that has begun is given the same room to finish as its final reply is.
    deps.store.admit(value.length, true);
    const step = {
      name,
      kind,
      value,
      offset,
      number: 0,
      message: undefined,
      approved: false,
      failure: undefined,
    };
    return { number: (await write({ $case: 'step', value: step })).number };
  }
  if (!isWait(kind))
    throw new WaggleError('invalid_input', 'The step has no kind. Set one of StepKind.');
  const wait = OpenWait.create({
    name,
    kind,
    deadlineMs: waitDuration(kind, request.timeoutMs, deps.config.retention),
  });
  if (kind === StepKind.SLEEP || kind === StepKind.NEXT_MESSAGE)
    return { number: (await write({ $case: 'wait', value: wait })).number };

  const message = { ...(request.message ?? SendRequest.create()), causeTurnId: '' };
  const question = questionKind(deps, turn, request);
  try {
    const post =
      kind === StepKind.APPROVE && message.to[0]?.includes(':')
        ? await prepareChannelApproval(deps, caller, message, {
            turn,
            conversation: question.conversation,
            timeoutMs: wait.deadlineMs,
          })
        : await prepare(deps, caller, message, question);
    return { number: await ask(deps, post, wait, write) };
  } catch (error) {
    const failure = lastingFailure(error, message.to[0] ?? '');
    if (!failure) throw error;
    return {
      number: (await write({ $case: 'step', value: StoredStep.create({ name, kind, failure }) }))
        .number,
    };
  }
}

/**
 * Starts the wait, and then sends its question. After a crash between the two, the turn's next run
 * repeats both: the first changes nothing, and dispatch takes a question only once.
 */
async function ask(
  deps: SendDependencies,
  post: Prepared,
  wait: OpenWait,
  write: Write,
): Promise<number> {
  const [recipient = ''] = post.recipients;
  const toPerson = deps.directory.byId(recipient)?.role !== Role.AGENT;
  const { number, cause } = await write({
    $case: 'wait',
    value: { ...wait, messageId: post.message.id, recipient, toPerson },
  });
  if (!cause) return number;
  const { id, conversationId } = post.message;
  const own = causeIn(conversationId, cause);
  const request = post.request && { ...post.request, cause: own && { ...own, id } };
  await submit(deps, { ...post, cause: own, request });
  return number;
}

function questionKind(
  { bus: { partitions } }: Pick<Dependencies, 'bus'>,
  { agent, conversation, span }: TurnAddress,
  { name, kind }: SaveStepRequest,
): Required<QuestionKind> {
  const own = askConversationId(agent, `step ${conversation} ${span.first} ${name}`, {
    conversation,
    partitions,
  });
  return kind === StepKind.ASK
    ? { role: AskRole.QUESTION, expects: Expectation.ANSWER, conversation: own }
    : { role: AskRole.APPROVAL, expects: Expectation.DECISION, conversation: own };
}

/**
 * Returns the failure to store for a refused question, so that every later run of the turn is given
 * it too. Bad input is not stored, since new code may mend it, and nor is a refusal that will pass.
 */
function lastingFailure(error: unknown, to: string): Failure | undefined {
  if (!(error instanceof WaggleError)) return undefined;
  if (error.code === 'not_found')
    return { ...error.toFailure(), message: error.message.slice(0, LIMITS.reasonLength) };
  const isRejected = error.code === 'forbidden' || error.code === 'contact_required';
  return isRejected ? WAIT_FAILURES.questionEnded(to, Stage.REJECTED, error.message) : undefined;
}

export async function* readSteps(
  { bus, turnStore }: Pick<Dependencies, 'bus' | 'turnStore'>,
  caller: Principal,
  { turnId }: ReadStepsRequest,
): AsyncGenerator<ReadStepsResponse> {
  const turn = parseTurnId(turnId, caller.id);
  let offset = 0;
  do {
    const { page, next } = await turnStore.steps(partitionOf(turn.conversation, bus.partitions), {
      ...turn,
      offset,
    });
    if (page) yield page;
    offset = next;
  } while (offset > 0);
}
