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
  /** Asks to become a contact. The other's owner decides, and `contactApproved` says when. */
  request(handle: string, message?: string): Promise<ApiRequest>;
  /** Those that this agent made, and those aimed at it. */
  requests(): Promise<ApiRequest[]>;
  /** These two need the owner's key. With an agent's they are refused. */
  approve(requestId: string): Promise<ApiRequest>;
  reject(requestId: string): Promise<ApiRequest>;
  /** Those who are blocked are listed too, and say so. */
  list(): Promise<ApiContact[]>;
  get(id: string): Promise<ApiContact | null>;
  /** It ends for both. */
  remove(id: string): Promise<void>;
}

export interface Users {
  /** Those that are discoverable, and this agent's own owner, siblings and contacts. */
  search(query?: string, options?: { limit?: number }): Promise<ApiProfile[]>;
  block(id: string): Promise<void>;
  unblock(id: string): Promise<void>;
}

type Access = () => Client['access'];

function changing(access: Access, change: ContactChange): (id: string) => Promise<void> {
  return async (id) => {
    await access().changeContact({ id, change });
  };
}

/** @internal */
export function contactsOver(access: Access): Contacts {
  const deciding =
    (approve: boolean) =>
    async (id: string): Promise<ApiRequest> =>
      apiRequest((await access().decideRequest({ id, approve })).request);
  return {
    approve: deciding(true),
    reject: deciding(false),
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
    remove: changing(access, ContactChange.REMOVE),
  };
}

/** @internal */
export function usersOver(access: Access): Users {
  return {
    search: async (query, options) =>
      (await access().search({ query, ...options })).profiles.map(apiProfile),
    block: changing(access, ContactChange.BLOCK),
    unblock: changing(access, ContactChange.UNBLOCK),
  };
}
