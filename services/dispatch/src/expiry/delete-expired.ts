/** Frees what expired conversations have left in the store. */
import {
  BUCKETS,
  Bucket,
  type Bus,
  bucketStream,
  expiryKey,
  leaderInfo,
  purgeSubject,
  purgeThrough,
  sequenceBefore,
  traceRetentionMs,
} from '@waggle/bus';
import { retrying } from '@waggle/nats';
import { ConversationExpiry } from '@waggle/protocol';
import pLimit from 'p-limit';
import { CONVERSATIONS } from '../conversations/conversation-keys.ts';

const RUNTIMES = bucketStream(BUCKETS.runtimes);
const CONCURRENT_CALLS = 16;

/**
 * Deletes the start of the conversations bucket, as far as every partition has swept it. A record
 * stays as long as its conversation's traces do. Without the record, a release from before expiry
 * would number the conversation from 1 again, and confuse its new messages with the old ones in the
 * ledger.
 */
export async function deleteSwept(bus: Bus, retentionMs: number): Promise<void> {
  const { stream } = CONVERSATIONS;
  const { state } = await leaderInfo(bus, stream);
  if (state.messages === 0) return;
  let through = await sequenceBefore(bus, stream, Date.now() - traceRetentionMs(retentionMs));
  const expiries = await Bucket.open(bus, BUCKETS.cluster, ConversationExpiry);
  for (let partition = 0; partition < bus.partitions && through >= state.first_seq; partition++)
    through = Math.min(through, (await expiries.get(expiryKey(partition))).value?.sequence ?? 0);
  if (through >= state.first_seq) await purgeThrough(bus, stream, through);
}

/** The sequence of the newest runtime setting, or 0 if there is none. */
export async function lastSettingSequence(bus: Bus): Promise<number> {
  const { state } = await leaderInfo(bus, RUNTIMES.stream);
  return state.messages > 0 ? state.last_seq : 0;
}

/** Deletes every agent's runtime settings for these conversations, unless written after `through`. Most have none. */
export async function deleteSettings(
  bus: Bus,
  conversations: string[],
  through: number,
): Promise<void> {
  const { stream } = RUNTIMES;
  if (through === 0) return;
  await pLimit(CONCURRENT_CALLS).map(conversations, async (id) => {
    const subject = RUNTIMES.subject.replace('>', `*.${id}`);
    const last = await retrying(() =>
      bus.manager.streams.getMessage(stream, { last_by_subj: subject }),
    );
    if (last) await purgeSubject(bus, stream, subject, through);
  });
}
