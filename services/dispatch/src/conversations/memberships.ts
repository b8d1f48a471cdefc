import { latestFirst } from '@waggle/model';
import {
  type Conversation,
  type LastChange,
  type MembershipsRequest,
  MembershipsResponse,
} from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { ConversationStore } from './conversation-store.ts';

const CONVERSATIONS_PER_PAGE = 100;
/** Keeps a page within one NATS payload. A conversation's name and topic count as 100 members. */
const MEMBERS_PER_PAGE = 10_000;

/** Lists a principal's conversations in one partition, a page at a time. */
export class Memberships {
  /**
   * The ids of each principal's listing in progress, so that only its first page reads the index.
   */
  private readonly listings = new LRUCache<string, string[]>({
    maxSize: 250_000,
    sizeCalculation: (ids) => 100 + ids.length,
    ttl: 30_000,
    ttlAutopurge: true,
  });

  constructor(
    private readonly store: ConversationStore,
    private readonly describe: (ids: string[]) => Promise<Map<string, Conversation>>,
  ) {}

  page(request: MembershipsRequest): Promise<MembershipsResponse> {
    return request.latest > 0 ? this.byTime(request) : this.byId(request);
  }

  private async byId({ principal, after }: MembershipsRequest): Promise<MembershipsResponse> {
    const all = (after && this.listings.get(principal)) || (await this.store.joinedBy(principal));
    const ids = all.filter((id) => id > after);
    const response = MembershipsResponse.create();
    let size = 0;
    for (const [id, conversation] of await this.describe(ids.slice(0, CONVERSATIONS_PER_PAGE))) {
      if (size > MEMBERS_PER_PAGE) break;
      size += conversation.members.length + 100;
      if (conversation.members.includes(principal))
        response.conversations.set(id, { ...conversation, answered: new Map(), links: new Map() });
      response.next = id === ids.at(-1) ? '' : id;
    }
    if (response.next) this.listings.set(principal, all);
    else this.listings.delete(principal);
    return response;
  }

  private async byTime({
    principal,
    latest: limit,
    latestAfter,
  }: MembershipsRequest): Promise<MembershipsResponse> {
    const found: LastChange[] = [];
    for await (const [conversation, state] of this.store.peekAll(
      await this.store.joinedBy(principal),
    )) {
      const change = { conversation, atMs: state.lastAtMs };
      const isLater = !latestAfter || latestFirst(change, latestAfter) > 0;
      if (isLater && state.members.includes(principal)) found.push(change);
    }
    return MembershipsResponse.create({ latest: found.sort(latestFirst).slice(0, limit) });
  }
}
