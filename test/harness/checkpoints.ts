import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import type { SingleProcess } from './single-process.ts';
import { until } from './until.ts';

/** The logs that dispatch, delivery and the coordinator trim behind their checkpoints. */
const TRIMMED_LOG = /^WAGGLE_(INBOUND|RECEIPTS|JOBS)_\d+$/;
/** A checkpoint comes a minute after a change, and one that had just begun may miss the change. */
const WITHIN_MS = 180_000;

/**
 * Waits until all that is in the logs now has been checkpointed and trimmed from them. It uses a
 * plain connection, because the bus's own would add today's streams to an earlier release's store.
 */
export async function untilCheckpointed(waggle: SingleProcess): Promise<void> {
  const { user, password } = waggle.home.brokerLogin();
  const nats = await connect({ servers: waggle.natsUrl, user, pass: password });
  try {
    const { streams } = await jetstreamManager(nats);
    const logs = (await streams.list().next()).filter(({ config }) =>
      TRIMMED_LOG.test(config.name),
    );
    if (logs.length === 0) throw new Error('the store has no log with a known name');
    for (const { config, state } of logs) {
      const trimmed = async (): Promise<boolean> =>
        (await streams.info(config.name)).state.first_seq >= state.last_seq;
      await until(`${config.name} is trimmed`, trimmed, WITHIN_MS);
    }
  } finally {
    await nats.close();
  }
}
