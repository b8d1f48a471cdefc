import type { Client } from '@waggle/client';

/** What the tools call: a gRPC client over stdio, and the gateway's own operations over HTTP. */
export type Operations = Pick<
  Client['bus'],
  | 'send'
  | 'takeTurns'
  | 'updateTurns'
  | 'listInbox'
  | 'watchInbox'
  | 'getMessage'
  | 'markHandled'
  | 'readThread'
  | 'trace'
> &
  Pick<Client['waiting'], 'awaitAnswer'> &
  Pick<Client['directory'], 'who'> &
  Pick<Client['rounds'], 'vote' | 'getRound'> &
  Pick<Client['sagas'], 'startSaga'>;
