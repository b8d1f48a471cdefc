import { isUnreadableId, listUnreadable, purgeUnreadable } from '@waggle/bus';
import {
  conversationOf,
  handleOf,
  isMessageId,
  OPERATOR,
  partitionOf,
  quote,
  WaggleError,
} from '@waggle/model';
import {
  type DeadLetter,
  type ListDeadLettersResponse,
  type LocatedCasualty,
  Message,
  type Principal,
  type PurgeDeadLettersRequest,
  type PurgeDeadLettersResponse,
  type Requeue,
  type RetryDeadLettersRequest,
  type RetryDeadLettersResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

type Selection = RetryDeadLettersRequest | PurgeDeadLettersRequest;

export async function* listDeadLetters(
  deps: Pick<Dependencies, 'bus' | 'delivery'>,
  caller: Principal,
): AsyncGenerator<ListDeadLettersResponse> {
  for await (const { located } of pages(deps, caller, '', true)) {
    yield { deadLetters: located.flatMap(toDeadLetter) };
  }
  if (caller.id !== OPERATOR) return;
  for await (const deadLetters of listUnreadable(deps.bus)) yield { deadLetters };
}

export async function retryDeadLetters(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'inbound'>,
  caller: Principal,
  selection: RetryDeadLettersRequest,
): Promise<RetryDeadLettersResponse> {
  if (isUnreadableId(selection.id)) {
    const fix = `Remove it with \`waggle dlq purge --id ${selection.id}\`.`;
    throw new WaggleError(
      'invalid_input',
      `A record that cannot be decoded cannot be retried. ${fix}`,
    );
  }
  const count = await forEachPage(deps, caller, selection, (_, places) =>
    Promise.all(
      places.map((value) => deps.inbound.submit(value.conversation, { $case: 'requeue', value })),
    ),
  );
  return found(selection, count);
}

export async function purgeDeadLetters(
  deps: Pick<Dependencies, 'bus' | 'delivery'>,
  caller: Principal,
  selection: PurgeDeadLettersRequest,
): Promise<PurgeDeadLettersResponse> {
  let count = await forEachPage(deps, caller, selection, (partition, places) =>
    deps.delivery.discard(partition, { places }),
  );
  if (caller.id === OPERATOR && (selection.all || isUnreadableId(selection.id))) {
    count += await purgeUnreadable(deps.bus, selection.id || undefined);
  }
  return found(selection, count);
}

async function forEachPage(
  deps: Pick<Dependencies, 'bus' | 'delivery'>,
  caller: Principal,
  { id, all }: Selection,
  act: (partition: number, places: Requeue[]) => Promise<unknown>,
): Promise<number> {
  if (all === (id !== '')) throw new WaggleError('invalid_input', 'Give either --id or --all.');
  if (id && !isMessageId(id)) return 0;
  let count = 0;
  for await (const { partition, located } of pages(deps, caller, id, false)) {
    await act(
      partition,
      located.flatMap(({ place }) => place ?? []),
    );
    count += located.length;
  }
  return count;
}

/**
 * Yields dead letters, which the proto calls casualties, in pages from one partition after another.
 */
async function* pages(
  { bus, delivery }: Pick<Dependencies, 'bus' | 'delivery'>,
  { id: principal }: Principal,
  id: string,
  withMessages: boolean,
): AsyncGenerator<{ partition: number; located: LocatedCasualty[] }> {
  for (let partition = 0; partition < bus.partitions; partition++) {
    if (id && partition !== partitionOf(conversationOf(id), bus.partitions)) continue;
    let after = '';
    do {
      const { casualties: located, next } = await delivery.casualties(partition, {
        principal,
        id,
        withMessages,
        after,
      });
      if (located.length > 0) yield { partition, located };
      after = next;
    } while (after);
  }
}

function found({ id }: Selection, count: number): { count: number } {
  if (!id || count > 0) return { count };
  throw new WaggleError(
    'not_found',
    `${quote(id)} is not a dead letter. \`waggle dlq list\` shows them.`,
  );
}

function toDeadLetter({
  place,
  casualty: deadLetter,
  message: encoded,
}: LocatedCasualty): DeadLetter[] {
  // A dead letter whose text is past retention is left out, since it is about to be discarded.
  if (!place || !deadLetter || encoded.length === 0) return [];
  const message = Message.decode(encoded);
  const { reason, attempts, atMs } = deadLetter;
  return [
    { id: message.id, recipient: handleOf(place.agent), reason, attempts, deadMs: atMs, message },
  ];
}
