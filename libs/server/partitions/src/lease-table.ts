/**
 * The pure rules for one service's lease table. A replica changes only its own entries, and those
 * of replicas that it has seen go silent. The table decides who should work; the fence on each log
 * decides whose work counts.
 */
import { STORAGE_FORMAT } from '@waggle/bus';
import type { LeaseTable, PartitionLease } from '@waggle/protocol';

export interface Beat {
  readonly me: string;
  readonly partitions: number;
  readonly dead: ReadonlySet<string>;
  /** Partitions that this replica has stopped working on. */
  readonly released: ReadonlySet<number>;
  readonly leaving: boolean;
  /** New epochs are at least this, so that they still rise if the table is ever lost. */
  readonly nowMs: number;
}

/** The table after one heartbeat: dead replicas are removed, and this one has taken its share of the free partitions. */
export function beat(table: LeaseTable | undefined, input: Beat): LeaseTable {
  const { me, partitions, dead, released, leaving, nowMs } = input;
  const heartbeats = new Map([...(table?.heartbeats ?? [])].filter(([id]) => !dead.has(id)));
  if (leaving) heartbeats.delete(me);
  else heartbeats.set(me, ((heartbeats.get(me) ?? 0) + 1) % 2 ** 32);

  const leases = Array.from({ length: partitions }, (_, partition): PartitionLease => {
    const { replica = '', epoch = 0 } = table?.leases[partition] ?? {};
    const free = !heartbeats.has(replica) || (replica === me && released.has(partition));
    return { replica: free ? '' : replica, epoch };
  });
  const formats = new Map([...(table?.formats ?? [])].filter(([id]) => heartbeats.has(id)));
  if (!leaving) formats.set(me, STORAGE_FORMAT);
  const next = { heartbeats, leases, formats };

  let wanted = shareOf(next, me) - heldBy(next, me).length;
  for (const lease of leases) {
    if (lease.replica !== '' || wanted-- <= 0) continue;
    lease.replica = me;
    lease.epoch = Math.max(lease.epoch + 1, nowMs);
  }
  return next;
}

export function heldBy({ leases }: LeaseTable, replica: string): number[] {
  return leases.flatMap((lease, partition) => (lease.replica === replica ? [partition] : []));
}

/** The partitions that a replica should go on working on. It hands the rest of its own over. */
export function keptBy(table: LeaseTable, replica: string): number[] {
  return heldBy(table, replica).slice(0, shareOf(table, replica));
}

function shareOf({ heartbeats, leases }: LeaseTable, replica: string): number {
  const rank = [...heartbeats.keys()].sort().indexOf(replica);
  if (rank < 0) return 0;
  const extra = rank < leases.length % heartbeats.size ? 1 : 0;
  return Math.floor(leases.length / heartbeats.size) + extra;
}
