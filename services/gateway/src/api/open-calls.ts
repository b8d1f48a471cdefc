import type { Directory } from '@waggle/directory';
import { WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import { deactivated, invalidKey } from '../access/authenticate.ts';

type End = (reason: WaggleError) => void;

/** Ends long calls when their key is revoked or the gateway stops. */
export class OpenCalls {
  private readonly byHandle = new Map<string, Map<End, Principal>>();
  private closed: WaggleError | undefined;

  constructor(private readonly directory: Directory) {
    directory.on('change', ({ handle }) => {
      for (const [end, caller] of this.byHandle.get(handle) ?? []) {
        const reason = this.whyRevoked(caller);
        if (reason) end(reason);
      }
    });
  }

  /**
   * Registers a call, and returns a function to call when it is over. Throws if it should not
   * start.
   */
  add(caller: Principal, end: End): () => void {
    const reason = this.closed ?? this.whyRevoked(caller);
    if (reason) throw reason;
    const calls = this.byHandle.get(caller.handle) ?? new Map<End, Principal>();
    this.byHandle.set(caller.handle, calls.set(end, caller));
    return () => {
      if (calls.delete(end) && calls.size === 0) this.byHandle.delete(caller.handle);
    };
  }

  close(): void {
    this.closed = new WaggleError('unavailable', 'The gateway is shutting down. Reconnect.');
    for (const calls of this.byHandle.values()) for (const end of calls.keys()) end(this.closed);
  }

  private whyRevoked({ id, keyHash }: Principal): WaggleError | undefined {
    const now = this.directory.byId(id);
    if (now?.keyHash !== keyHash) return invalidKey();
    return now.deactivated ? deactivated(now) : undefined;
  }
}
