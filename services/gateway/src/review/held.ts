import { handleOf, partitionOf, quote, verdictReason, WaggleError } from '@waggle/model';
import type { HeldMessage } from '@waggle/protocol';
import {
  Ground,
  type Hold,
  type ListHeldResponse,
  Message,
  type Principal,
  ReviewAction,
  type ReviewHeldRequest,
  type ReviewHeldResponse,
  Routing,
  Stage,
} from '@waggle/protocol';
import { requireOwner } from '../access/authorize.ts';
import { addContact, block, link } from '../access/contacts.ts';
import { countReview } from '../access/notify.ts';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';

const REVIEWS_AT_ONCE = 500;

/** Returns the owner's holds, oldest first. A hold's `ground` is the reason why it is held. */
async function holdsOf(
  deps: Pick<Dependencies, 'bus' | 'dispatch'>,
  owner: Principal,
): Promise<Hold[]> {
  requireOwner(owner, 'review held messages');

  const all = await everyPartition(deps, async (partition) => {
    const holds: Hold[] = [];
    for (;;) {
      const page = await deps.dispatch.holds(partition, {
        owner: owner.id,
        after: holds.at(-1),
      });
      if (page.holds.length === 0) return holds;
      holds.push(...page.holds);
    }
  });
  return all.flat().sort((a, b) => a.atMs - b.atMs);
}

async function read(
  { delivery, bus }: Pick<Dependencies, 'bus' | 'delivery'>,
  { conversation, id }: Hold,
): Promise<{ routing: Routing; message: Uint8Array }> {
  const { entry, message } = await delivery.find(partitionOf(conversation, bus.partitions), {
    id,
    trace: false,
  });
  return { routing: entry?.routing ?? Routing.create(), message };
}

export async function* listHeld(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'dispatch'>,
  caller: Principal,
): AsyncGenerator<ListHeldResponse> {
  for await (const held of heldMessages(deps, caller)) yield { held: [held] };
}

/**
 * Yields the caller's held messages, oldest first. With `only`, it yields just those with that id.
 */
export async function* heldMessages(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'dispatch'>,
  caller: Principal,
  only?: string,
): AsyncGenerator<HeldMessage> {
  for (const hold of await holdsOf(deps, caller)) {
    if (only && hold.id !== only) continue;
    const { id, author, recipient, ground, atMs } = hold;
    const { routing, message } = await read(deps, hold);
    yield {
      id,
      sender: author,
      recipient: handleOf(recipient),
      ground,
      reason: verdictReason(routing, { principal: recipient, verdict: Stage.HELD, ground }),
      heldMs: atMs,
      message: message.length > 0 ? Message.decode(message) : undefined,
    };
  }
}

export async function getHeldMessage(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'dispatch'>,
  caller: Principal,
  id: string,
): Promise<Message> {
  for await (const { message } of heldMessages(deps, caller, id)) if (message) return message;
  throw new WaggleError('not_found', `Nothing of yours is held under ${quote(id)}.`);
}

export async function reviewHeld(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch' | 'inbound'>,
  caller: Principal,
  { action, ids, all }: ReviewHeldRequest,
): Promise<ReviewHeldResponse> {
  if (!action || all === ids.length > 0) {
    throw new WaggleError('invalid_input', 'Give an action, and either ids or --all.');
  }
  const holds = await holdsOf(deps, caller);
  const known = new Set(holds.flatMap(({ id, conversation }) => [id, conversation]));
  const missing = ids.find((id) => !known.has(id));
  if (missing !== undefined) {
    throw new WaggleError(
      'not_found',
      `Nothing of yours is held under ${quote(missing)}. \`waggle held list\` shows what is.`,
    );
  }
  await countReview(deps, caller, 'reviews');
  const wanted = new Set(ids);
  // A hold for a loop is not its sender's fault, so the sender is blocked for one only if that
  // message is named.
  const inBulk = (hold: Hold): boolean =>
    (all || wanted.has(hold.conversation)) &&
    (action !== ReviewAction.BLOCK || hold.ground !== Ground.LOOP);
  const named = holds.filter((hold) => wanted.has(hold.id) || inBulk(hold));
  const chosen = new Set(named);
  if (action === ReviewAction.RELEASE) checkOrder(holds, chosen);
  if (action !== ReviewAction.DISMISS) {
    const senders = new Map(named.map((hold) => [pairOf(hold), hold]));
    for (const hold of senders.values()) await blockOrApproveSender(deps, caller, action, hold);
    const paused = new Set(
      named.flatMap((hold) =>
        hold.ground === Ground.LOOP ? [hold.conversation, hold.root || hold.conversation] : [],
      ),
    );
    const follows = (hold: Hold): boolean =>
      action === ReviewAction.BLOCK
        ? senders.has(pairOf(hold))
        : (hold.ground === Ground.STRANGER && senders.has(pairOf(hold))) ||
          (hold.ground === Ground.LOOP && (paused.has(hold.conversation) || paused.has(hold.root)));
    for (const hold of holds) if (follows(hold)) chosen.add(hold);
  }
  const inOrder = holds.filter((hold) => chosen.has(hold));
  if (action === ReviewAction.RELEASE)
    return submitReviews(deps, inOrder, Stage.QUEUED, `Released by ${caller.handle}.`);
  const reason = `${action === ReviewAction.BLOCK ? 'Blocked' : 'Dismissed'} by ${caller.handle}.`;
  // They are dismissed newest first. Otherwise dismissing one would release those behind it that
  // are to be dismissed too.
  return submitReviews(deps, inOrder.reverse(), Stage.REJECTED, reason);
}

const pairOf = ({ author, recipient }: Hold): string => `${author} ${recipient}`;

function checkOrder(holds: Hold[], chosen: Set<Hold>): void {
  const staying = new Map<string, Hold>();
  for (const hold of holds) {
    const line = `${hold.conversation} ${pairOf(hold)}`;
    const ahead = staying.get(line);
    if (!chosen.has(hold)) staying.set(line, ahead ?? hold);
    else if (ahead && hold.ground === Ground.BEHIND) {
      throw new WaggleError(
        'failed_precondition',
        `${hold.id} only waits behind ${ahead.id}. Release or dismiss that, and it follows.`,
      );
    }
  }
}

/**
 * Blocks a hold's sender, or makes someone on a channel a contact, under every identity that their
 * message came with.
 */
async function blockOrApproveSender(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory'>,
  caller: Principal,
  action: ReviewAction,
  hold: Hold,
): Promise<void> {
  const { directory } = deps;
  const holder = directory.byId(hold.recipient);
  if (!holder) return;
  const { outsider, identities } = (await read(deps, hold)).routing;
  if (action === ReviewAction.BLOCK) {
    await block(directory, caller, holder, outsider || hold.sender);
    await link(directory, holder, outsider, identities);
  } else if (outsider) await addContact(directory, holder, outsider, identities);
}

async function submitReviews(
  { inbound }: Pick<Dependencies, 'inbound'>,
  holds: Hold[],
  stage: Stage,
  reason: string,
): Promise<ReviewHeldResponse> {
  const counts = { released: 0, dismissed: 0 };
  for (let start = 0; start < holds.length; start += REVIEWS_AT_ONCE) {
    const verdicts = await Promise.all(
      holds.slice(start, start + REVIEWS_AT_ONCE).map(({ conversation, ordinal, recipient }) =>
        inbound.submit(conversation, {
          $case: 'review',
          value: { conversation, ordinal, recipient, stage, reason },
        }),
      ),
    );
    // A review whose verdict is late is stored and will take effect, so it is counted as asked.
    for (const ruling of verdicts.flatMap((verdict) => verdict?.rulings ?? stage))
      counts[ruling === Stage.QUEUED ? 'released' : 'dismissed']++;
  }
  return counts;
}
