import { type ApiRegistration, apiRegistration } from '@waggle/api';
import type { Client } from '@waggle/client';
import { type ConnectionOptions, connectWithoutKey } from '../connection.ts';

export type Gateway = Pick<ConnectionOptions, 'url' | 'baseUrl' | 'ca'>;

export interface NewAgent extends Gateway {
  name: string;
  /** The handle of the person who is to approve it. */
  owner: string;
  description?: string;
  developerInfo?: string;
}

export interface Poll extends Gateway {
  pollToken: string;
}

async function withClient<T>(gateway: Gateway, call: (client: Client) => Promise<T>): Promise<T> {
  const client = connectWithoutKey(gateway);
  return call(client).finally(() => client.close());
}

export function register(agent: NewAgent): Promise<{ requestId: string; pollToken: string }> {
  return withClient(agent, (client) => client.registration.register(agent));
}

export function poll(
  requestId: string,
  options: Poll,
  acknowledge: boolean,
): Promise<ApiRegistration> {
  const request = { requestId, pollToken: options.pollToken, acknowledge };
  return withClient(options, async (client) =>
    apiRegistration(await client.registration.pollRegistration(request)),
  );
}
