import { setTimeout as sleep } from 'node:timers/promises';
import {
  Backlog,
  type Principal,
  type WatchInboxRequest,
  type WatchInboxResponse,
} from '@waggle/protocol';
import type { Gateway } from '../gateway.ts';
import { backlogsOf } from './backlogs.ts';

/** Covers a lost notice, and reports what has been handled meanwhile. */
const REFRESH_MS = 3000;
/** A flood of messages makes a few reports a second, and no more. */
const QUIET_MS = 100;

export async function* watchInbox(
  gateway: Gateway,
  { id }: Principal,
  _request: WatchInboxRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchInboxResponse> {
  let stale = false;
  let wake: (() => void) | undefined;
  const refresh = (): void => {
    stale = true;
    wake?.();
  };
  const leave = gateway.presence.enter(id);
  const unlisten = gateway.notices.listen(id, (_, { arrived }) => arrived && refresh());
  const timer = setInterval(refresh, REFRESH_MS);
  signal.addEventListener('abort', refresh);
  try {
    for (;;) {
      signal.throwIfAborted();
      stale = false;
      yield { backlog: (await backlogsOf(gateway, id, false)).get(id) ?? Backlog.create() };
      await sleep(QUIET_MS);
      if (stale) continue;
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  } finally {
    clearInterval(timer);
    unlisten();
    leave();
  }
}
