import { type Bus, type RpcClient, rpcClient, subscribe, UPDATES_SUBJECT } from '@waggle/bus';
import { JobWriter } from '@waggle/inbound';
import { handleOf } from '@waggle/model';
import {
  Broadcast,
  CoordinatorServiceDefinition,
  type JobUpdate,
  JobUpdates,
  type Round,
} from '@waggle/protocol';
import type { EventBroadcaster } from '../event-broadcaster.ts';
import { Listeners } from '../listeners.ts';

export type JobListener = (update: JobUpdate) => void;

/**
 * The gateway's link to the coordinator: it writes orders, reads jobs, and passes their updates to
 * listeners.
 */
export class CoordinatorClient {
  readonly writer: JobWriter;
  readonly rpc: RpcClient<CoordinatorServiceDefinition>;
  readonly byJob = new Listeners<JobListener>();
  /** By principal, the listeners for jobs that wait for that principal. */
  readonly byAwaited = new Listeners<JobListener>();
  private readonly unsubscribe: () => void;

  constructor(bus: Bus, events: EventBroadcaster) {
    this.writer = new JobWriter(bus, { asks: true });
    this.rpc = rpcClient(bus, CoordinatorServiceDefinition);
    this.unsubscribe = subscribe(bus, UPDATES_SUBJECT, JobUpdates, ({ updates }) => {
      for (const update of updates) {
        if (update.view?.job?.$case === 'round')
          notifyVoters(events, update.view.job.value, update.awaited);
        for (const listeners of [
          this.byJob.of(update.id),
          ...update.awaited.map((one) => this.byAwaited.of(one)),
        ]) {
          for (const listener of listeners ?? []) listener(update);
        }
      }
    });
  }

  stop(): Promise<void> {
    this.unsubscribe();
    return this.writer.stop();
  }
}

/**
 * Tells voters of a round. Each sees only its own seats, or a thousand voters would be sent a
 * million entries.
 */
function notifyVoters(events: EventBroadcaster, round: Round, principals: string[]): void {
  const voters = new Map(round.voters.map((voter) => [voter.handle, [voter]]));
  for (const principal of principals)
    for (const listener of events.byPrincipal.of(principal) ?? []) {
      const value = { ...round, voters: voters.get(handleOf(principal)) ?? [] };
      listener({
        ...Broadcast.create(),
        event: { conversationId: '', what: { $case: 'round', value } },
      });
    }
}
