import type { Bus } from '@waggle/bus';
import type { Directory } from '@waggle/directory';
import { submitCommands } from '@waggle/inbound';
import { isHeld, noticeTo } from '@waggle/model';
import { type Entry, Ground } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';

/** Sends an owner a notice when messages are held for its review. */
export class HoldNotifier {
  /**
   * The keys of recent notices. Sending one again would only store a repeat for dispatch to drop.
   */
  private readonly sent = new LRUCache<string, true>({ max: 10_000, ttl: 3_600_000 });

  constructor(
    private readonly bus: Bus,
    private readonly directory: Directory,
  ) {}

  /**
   * Notifies the owners of the held recipients in these entries. An owner gets one notice until it
   * next reviews a hold. Call this before the entries are stored: a crash between the two then
   * repeats the notice, which its key makes harmless, and never loses it.
   */
  async notifyOwners(entries: Entry[]): Promise<void> {
    for (const { conversation, content } of entries) {
      const routing = content?.$case === 'posted' ? content.value.routing : undefined;
      const root = routing?.cause?.id && routing.cause.depth > 0 ? routing.cause.root : '';
      for (const to of routing?.recipients ?? []) {
        const owner = isHeld(to) && this.directory.byId(this.directory.ownerOf(to.principal));
        if (!owner) continue;
        const paused = to.ground === Ground.LOOP;
        const key = `${owner.id} ${owner.reviews} ${paused ? root || conversation : 'held'}`;
        if (this.sent.has(key)) continue;
        await submitCommands(this.bus, 'dispatch', [
          noticeTo(owner.id, key, paused ? pauseText(conversation, root) : HELD_TEXT),
        ]);
        this.sent.set(key, true);
      }
    }
  }
}

type Text = Parameters<typeof noticeTo>[2];

/** Neither notice quotes a held message, since an agent may be reading the owner's inbox. */
const HELD_TEXT: Text = {
  label: 'held',
  subject: 'Messages are held for your review',
  body: '`waggle held list` shows them and why. You get no more of these notices today, until you review one.',
};

function pauseText(conversation: string, root: string): Text {
  if (root)
    return {
      label: 'paused',
      subject: 'A request among agents is paused',
      body:
        `Agents kept writing to each other with no person, all because of one message. \`waggle trace ${root} --tree\` shows ` +
        `what it set off. \`waggle cancel ${root}\` stops it, and \`waggle held release ${conversation}\` resumes it with nothing lost.`,
    };
  return {
    label: 'paused',
    subject: 'A conversation between agents is paused',
    body:
      `Agents kept answering each other with no person. \`waggle thread --id ${conversation}\` shows ` +
      `it, and \`waggle held release ${conversation}\` resumes it with nothing lost.`,
  };
}
