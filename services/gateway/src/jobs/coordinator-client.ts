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
import type { EventBoard } from '../event-broadcaster.ts';
import { Listeners } from '../listeners.ts';

export type JobListener = (update: JobUpdate) => void;

export class JobDesk {
  readonly writer: JobWriter;
  readonly coordinator: RpcClient<CoordinatorServiceDefinition>;
  readonly byJob = new Listeners<JobListener>();
  readonly byAwaited = new Listeners<JobListener>();
  private readonly unsubscribe: () => void;

  constructor(bus: Bus, events: EventBoard) {
    this.writer = new JobWriter(bus, { asks: true });
    this.coordinator = rpcClient(bus, CoordinatorServiceDefinition);
    this.unsubscribe = subscribe(bus, UPDATES_SUBJECT, JobUpdates, ({ updates }) => {
      for (const update of updates) {
        if (update.view?.job?.$case === 'round')
          tellVoters(events, update.view.job.value, update.awaited);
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

/** Each is told only of its own seats, or a thousand voters would be sent a million. */
function tellVoters(events: EventBoard, round: Round, principals: string[]): void {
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
