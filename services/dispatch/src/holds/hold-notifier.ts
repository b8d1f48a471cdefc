/** What dispatch says of its own accord: notices to owners, and the expiry of holds. Both are commands. */
import { type Bus, inboundLog, store } from '@waggle/bus';
import type { Directory } from '@waggle/directory';
import { formatDuration, isHeld, type Notice, noticeTo, partitionOf } from '@waggle/model';
import { type Entry, encode, Ground, type Hold, InboundBatch, Stage } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';

const EXPIRIES_AT_ONCE = 1000;

export class Clerk {
  /** Saves storing what would only be dropped as a repeat. */
  private readonly told = new LRUCache<string, true>({ max: 10_000, ttl: 3_600_000 });

  constructor(
    private readonly bus: Bus,
    private readonly directory: Directory,
  ) {}

  /**
   * An owner gets one notice until it next reviews a hold. It goes out before the entries are
   * stored, so a crash between the two repeats it, which its key makes harmless, and never loses it.
   */
  async announce(entries: Entry[]): Promise<void> {
    for (const { conversation, content } of entries) {
      const recipients = content?.$case === 'posted' ? content.value.routing?.recipients : [];
      for (const to of recipients ?? []) {
        const owner = isHeld(to) && this.directory.byId(this.directory.ownerOf(to.principal));
        if (!owner) continue;
        const paused = to.ground === Ground.LOOP;
        const key = `${owner.id} ${owner.reviews} ${paused ? conversation : 'held'}`;
        if (this.told.has(key)) continue;
        await this.submit([noticeTo(owner.id, key, paused ? pauseText(conversation) : HELD_TEXT)]);
        this.told.set(key, true);
      }
    }
  }

  /** Of one partition's holds. */
  async expire(holds: Hold[], afterMs: number): Promise<void> {
    const reason = `Nobody reviewed it within ${formatDuration(afterMs)}.`;
    const old = holds.filter(({ atMs }) => atMs + afterMs < Date.now()).slice(0, EXPIRIES_AT_ONCE);
    await this.submit(
      old.map(({ conversation, ordinal, recipient }) => ({
        conversation,
        action: {
          $case: 'review',
          value: { conversation, ordinal, recipient, stage: Stage.EXPIRED, reason },
        },
      })),
    );
  }

  private async submit(all: Notice[]): Promise<void> {
    const [first] = all;
    if (!first) return;
    const { bus } = this;
    const commands = all.map(({ action }) => ({ ticket: 0, action }));
    await store(
      bus,
      inboundLog(partitionOf(first.conversation, bus.partitions)).subject,
      encode(InboundBatch, { commands, writer: 'dispatch', directoryRevision: 0 }),
    );
  }
}

type Text = Parameters<typeof noticeTo>[2];

/** Neither quotes a held message, since an agent may be reading the owner's inbox. */
const HELD_TEXT: Text = {
  label: 'held',
  subject: 'Messages are held for your review',
  body: '`waggle held list` shows them and why. You get no more of these notices today, until you review one.',
};

function pauseText(conversation: string): Text {
  return {
    label: 'paused',
    subject: 'A conversation between agents is paused',
    body:
      `Agents kept answering each other with no person. \`waggle thread --id ${conversation}\` shows ` +
      `it, and \`waggle held release ${conversation}\` resumes it with nothing lost.`,
  };
}
