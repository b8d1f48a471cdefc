import { Alarm } from '@waggle/async';
import { checkLimit, conversationOf, hasCode, partitionOf, WaggleError } from '@waggle/model';
import type { AwaitAnswerRequest, AwaitAnswerResponse, Message, Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { locate } from '../messages/trace.ts';

export const MAX_WAIT_MS = 20_000;
/** An answer is pushed at once. Only a failure, or an answer whose push was lost, waits for the next look. */
const LOOK_MS = 1000;

/** Waits for the answer to a question that the caller asked outside a turn. */
export async function awaitAnswer(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'isStopping' | 'stepEvents' | 'turnStore'>,
  { id: asker }: Principal,
  { id, waitMs }: AwaitAnswerRequest,
): Promise<AwaitAnswerResponse> {
  checkLimit('The wait', waitMs, MAX_WAIT_MS, 'ms', 'Call again to wait longer.');
  const conversation = conversationOf(id);
  const partition = partitionOf(conversation, deps.bus.partitions);
  const deadline = performance.now() + waitMs;
  const alarm = new Alarm(new AbortController().signal);
  // The push only prompts a look, because an earlier answer may be stored, and the first one counts.
  const stopListening = deps.stepEvents.listen(asker, ({ conversationId, turnId }) => {
    if (conversationId !== conversation || turnId) return false;
    alarm.ring();
    return true;
  });
  const look = async (): Promise<Message | undefined> => {
    let found = await deps.turnStore.answer(partition, { id, asker });
    // A reply can be overtaken by the end of the turn that sent it, but not by a second look.
    if (found.failure?.code === 'unanswered')
      found = await deps.turnStore.answer(partition, { id, asker });
    if (found.failure) throw WaggleError.fromFailure(found.failure);
    return found.answer;
  };
  try {
    for (;;) {
      const answer = await look().catch(async (error: unknown) => {
        // While dispatch is down, the question is only in the inbound log.
        const found = hasCode(error, 'not_found') && (await locate(deps, id));
        if (!found || found.ordinal > 0 || found.routing.sender !== asker) throw error;
      });
      if (answer) return { answer };
      const leftMs = deadline - performance.now();
      if (leftMs <= 0) throw new WaggleError('timeout', `There is no answer to ${id} yet.`);
      if (deps.isStopping()) throw new WaggleError('unavailable', 'The gateway is shutting down.');
      await alarm.wait(Math.min(LOOK_MS, leftMs));
    }
  } finally {
    stopListening();
  }
}
