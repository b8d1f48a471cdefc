/**
 * Reads an outside adapter's stream. No cursor is stored, because each event is purged once it is
 * in an inbound log.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import { adapterStream, LogFollower, purgeThrough, type StoredRecord } from '@waggle/bus';
import { isBadInput, type PreparedPost, type ReadContext } from '@waggle/channels/contract';
import { hasCode } from '@waggle/model';
import { LogPosition } from '@waggle/protocol';
import { readRecord } from './read-record.ts';
import type { AdapterSettings } from './settings.ts';

const PURGE_MS = 500;

export async function readAdapter(context: ReadContext<AdapterSettings>): Promise<void> {
  const { bus, config, channel, health } = context;
  const log = adapterStream(channel.handle);
  const failed = new AbortController();
  const signal = AbortSignal.any([context.signal, failed.signal]);
  let [submitted, purged] = [0, 0];

  const follower = new LogFollower(bus, log, {
    after: LogPosition.create(),
    onFailure: (error) => failed.abort(error),
    async onRecords(records) {
      await submitRecords(context, log.stream, records);
      submitted = records.at(-1)?.sequence ?? submitted;
      health.recordMessage();
    },
  });
  try {
    for (;;) {
      // Under lazy fsync, the inbound log must be on disk before its source is gone.
      const done = submitted;
      await sleep(Math.max(PURGE_MS, 1.5 * config.fsync), undefined, { signal });
      if (done > purged && (await purgeThrough(bus, log.stream, done))) purged = done;
      health.ok();
    }
  } catch (error) {
    throw failed.signal.reason ?? error;
  } finally {
    await follower.stop();
  }
}

/**
 * Prepares every record before it submits any, so that no record overtakes an earlier one that
 * fails.
 */
async function submitRecords(
  context: ReadContext<AdapterSettings>,
  stream: string,
  records: StoredRecord[],
): Promise<void> {
  const { directory, channel } = context;
  if (channel.agent.some((handle) => !directory.byHandle(handle))) await directory.refresh();
  const posts: PreparedPost[] = [];
  for (const record of records) {
    try {
      posts.push(await context.prepare(await readRecord(context, record)));
    } catch (error) {
      // With several agents, one that is missing must not hold up the others.
      const isGone = channel.agent.length > 1 && hasCode(error, 'failed_precondition');
      if (!isBadInput(error) && !isGone) throw error;
      await context.deadLetter(stream, record.sequence, record.data, error);
    }
  }
  await Promise.all(posts.map((post) => context.submit(post)));
}
