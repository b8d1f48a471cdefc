import type { OutboundMessage } from '@waggle/api';
import { Alarm } from '@waggle/async';
import { partitionOf } from '@waggle/model';
import type { CallResponse } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/** How often to ask delivery without a notice, since a notice can be lost. */
const POLL_MS = 2000;

/**
 * Waits for the first reply to a caller of the HTTP channel, for as long as it asked. Returning none
 * is still a success, because its message is kept.
 */
export async function awaitReplies(
  {
    bus,
    notices,
    channelSender,
    isStopping,
  }: Pick<Dependencies, 'bus' | 'channelSender' | 'isStopping' | 'notices'>,
  { collect, waitMs }: CallResponse,
  signal: AbortSignal,
): Promise<OutboundMessage[]> {
  if (!collect) return [];
  const partition = partitionOf(collect.conversation, bus.partitions);
  const alarm = new Alarm(signal);
  const stopListening = notices.listen(
    collect.channel,
    (from) => from === partition && alarm.ring(),
  );
  try {
    for (
      const deadline = Date.now() + waitMs;
      ;
      await alarm.wait(Math.min(POLL_MS, deadline - Date.now()))
    ) {
      const { messages } = await channelSender.collect(partition, collect);
      if (messages.length > 0 || Date.now() >= deadline || isStopping())
        return messages.map((json) => JSON.parse(json));
    }
  } finally {
    stopListening();
  }
}
