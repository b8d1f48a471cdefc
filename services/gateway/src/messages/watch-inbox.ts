import { setTimeout as sleep } from 'node:timers/promises';
import { Alarm } from '@waggle/async';
import {
  Backlog,
  type Principal,
  type WatchInboxRequest,
  type WatchInboxResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { backlogsOf } from './backlogs.ts';

/**
 * How often to report without a notice. This covers a lost notice, and shows what has been handled
 * meanwhile.
 */
const REFRESH_MS = 3000;
/** The least time between reports, so that a flood of messages makes only a few a second. */
const QUIET_MS = 100;

export async function* watchInbox(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'notices' | 'presence'>,
  { id }: Principal,
  _request: WatchInboxRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchInboxResponse> {
  const alarm = new Alarm(signal);
  const leave = deps.presence.enter(id);
  const unlisten = deps.notices.listen(id, (_, { arrived }) => arrived && alarm.ring());
  try {
    for (;;) {
      yield { backlog: (await backlogsOf(deps, id, false)).get(id) ?? Backlog.create() };
      await sleep(QUIET_MS);
      await alarm.wait(REFRESH_MS);
    }
  } finally {
    unlisten();
    leave();
  }
}
