import type { ApiStanding } from '@waggle/api';
import { createContext } from 'preact';

export interface Session {
  owner: string | null;
  isOperator: boolean;
}

/** Who is signed in, and their agents. */
export const OwnerContext = createContext<{ owner: string; agents: ApiStanding[] | undefined }>({
  owner: '',
  agents: undefined,
});
