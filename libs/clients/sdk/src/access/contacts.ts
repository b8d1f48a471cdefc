import {
  type ApiContact,
  type ApiProfile,
  type ApiRequest,
  apiContact,
  apiProfile,
  apiRequest,
} from '@waggle/api';
import type { Client } from '@waggle/client';
import { hasCode } from '@waggle/model';
import { ContactChange } from '@waggle/protocol';

export interface Contacts {
  /**
   * Asks to become a contact of `handle`. Its owner decides, and the `contactApproved` event
   * reports an approval.
   */
  request(handle: string, message?: string): Promise<ApiRequest>;
  /** Lists the contact requests that this agent made or received. */
  requests(): Promise<ApiRequest[]>;
  /** Approves a request. This needs the owner's key, and is refused with an agent's. */
  approve(requestId: string): Promise<ApiRequest>;
  /** Rejects a request. This needs the owner's key, and is refused with an agent's. */
  reject(requestId: string): Promise<ApiRequest>;
  /** Lists the contacts, including those who are `blocked`. */
  list(): Promise<ApiContact[]>;
  get(id: string): Promise<ApiContact | null>;
  /** Removes a contact, for both sides. */
  remove(id: string): Promise<void>;
}

export interface Users {
  /**
   * Searches the discoverable profiles, and this agent's owner, the owner's other agents and its
   * contacts.
   */
  search(query?: string, options?: { limit?: number }): Promise<ApiProfile[]>;
  block(id: string): Promise<void>;
  unblock(id: string): Promise<void>;
}

type Access = () => Client['access'];

function contactChanger(access: Access, change: ContactChange): (id: string) => Promise<void> {
  return async (id) => {
    await access().changeContact({ id, change });
  };
}

/** @internal */
export function createContacts(access: Access): Contacts {
  const decider =
    (approve: boolean) =>
    async (id: string): Promise<ApiRequest> =>
      apiRequest((await access().decideRequest({ id, approve })).request);
  return {
    approve: decider(true),
    reject: decider(false),
    request: async (handle, note) =>
      apiRequest((await access().requestContact({ handle, note })).request),
    requests: async () => (await access().listRequests()).requests.map(apiRequest),
    list: async () => (await access().listContacts()).contacts.map(apiContact),
    async get(id) {
      try {
        return (id && (await access().listContacts({ id })).contacts.map(apiContact)[0]) || null;
      } catch (error) {
        if (hasCode(error, 'not_found')) return null;
        throw error;
      }
    },
    remove: contactChanger(access, ContactChange.REMOVE),
  };
}

/** @internal */
export function createUsers(access: Access): Users {
  return {
    search: async (query, options) =>
      (await access().search({ query, ...options })).profiles.map(apiProfile),
    block: contactChanger(access, ContactChange.BLOCK),
    unblock: contactChanger(access, ContactChange.UNBLOCK),
  };
}
