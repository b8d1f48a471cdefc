/** Which ledger subject each entry and receipt goes under. */
import { type Receipt, Run } from '@waggle/protocol';

/** How many ordinals a page covers. This is part of the storage format. */
export const PAGE_SIZE = 128;

export const pageOf = (ordinal: number): number => Math.floor(ordinal / PAGE_SIZE);

export class LedgerSubjects {
  constructor(private readonly partition: number) {}

  entries(conversation: string, page: number | '*'): string {
    return `ledger.${this.partition}.entries.${conversation}.${page}`;
  }

  receipts(conversation: string, page: number): string {
    return `ledger.${this.partition}.receipts.${conversation}.${page}`;
  }

  handled(agent: string): string {
    return `ledger.${this.partition}.handled.${agent}`;
  }

  handledRoot(agent: string): string {
    return `ledger.${this.partition}.handled-root.${agent}`;
  }

  handledNode(agent: string): string {
    return `ledger.${this.partition}.handled-node.${agent}`;
  }

  ids(conversation: string, level: number, block: number, shard: number): string {
    return `ledger.${this.partition}.ids.${conversation}.${level}.${block}.${shard}`;
  }
}

/** The ordinals that a receipt is about. A requeued message is known by its original ordinal. */
export function ordinalRangeOf({ run = Run.create() }: Receipt): { first: number; last: number } {
  return run.origin ? { first: run.origin, last: run.origin } : run;
}
