import { hasCode } from '@waggle/model';

/** Whether a send was acknowledged. A full disk is the only reason for which the bus may refuse one in this run. */
export function isAccepted(send: Promise<unknown>): Promise<boolean> {
  return send.then(
    () => true,
    (error: unknown) => {
      if (hasCode(error, 'store_full') && error.message.includes('disk is full')) return false;
      throw error;
    },
  );
}
