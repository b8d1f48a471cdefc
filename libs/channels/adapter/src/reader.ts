/** Reads an outside adapter's stream. It is its own cursor: an event is purged once it is in an inbound log. */

import { setTimeout as sleep } from 'node:timers/promises';
import {
  adapterStream,
  deadLetterRefused,
  LogFollower,
  purgeThrough,
  type StoredRecord,
} from '@waggle/bus';
import { hasCode } from '@waggle/model';
import { LogPosition } from '@waggle/protocol';
import { isRefusal, type Prepared, prepare, submit } from '../../../../services/ingest/src/submit.ts';
import type { Reading } from '../../../../services/ingest/src/channel-reader.ts';
import { arrivalOf } from './read-record.ts';

const PURGE_MS = 500;

export async function readAdapter(reading: Reading<'adapter'>): Promise<void> {
  const { bus, config, channel, status } = reading;
  const log = adapterStream(channel.handle);
  const failed = new AbortController();
  const signal = AbortSignal.any([reading.signal, failed.signal]);
  let [taken, purged] = [0, 0];

  const follower = new LogFollower(bus, log, {
    after: LogPosition.create(),
    onFailure: (error) => failed.abort(error),
    async onRecords(records) {
      await take(reading, log.stream, records);
      taken = records.at(-1)?.sequence ?? taken;
      status.passed();
    },
  });
  try {
    for (;;) {
      // Under lazy fsync, the inbound log must be on disk before its source is gone.
      const done = taken;
      await sleep(Math.max(PURGE_MS, 1.5 * config.fsync), undefined, { signal });
      if (done > purged && (await purgeThrough(bus, log.stream, done))) purged = done;
      status.ok();
    }
  } catch (error) {
    throw failed.signal.reason ?? error;
  } finally {
    await follower.stop();
  }
}

/** All are prepared before any is submitted, so that none overtakes one that fails. */
async function take(
  reading: Reading<'adapter'>,
  stream: string,
  records: StoredRecord[],
): Promise<void> {
  const { bus, directory, channel, count } = reading;
  if (channel.agent.some((handle) => !directory.byHandle(handle))) await directory.refresh();
  const posts: Prepared[] = [];
  for (const record of records) {
    try {
      posts.push(await prepare(reading, await arrivalOf(reading, record)));
    } catch (error) {
      // With several agents, one that is missing must not hold up the others.
      const isGone = channel.agent.length > 1 && hasCode(error, 'failed_precondition');
      if (!isRefusal(error) && !isGone) throw error;
      await deadLetterRefused(bus, stream, record.sequence, record.data, error);
      count('refused');
    }
  }
  await Promise.all(posts.map((post) => submit(reading, post)));
}
