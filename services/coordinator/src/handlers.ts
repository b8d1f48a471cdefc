import type { RpcHandlers } from '@waggle/bus';
import { isConversationId } from '@waggle/model';
import type { CoordinatorServiceDefinition, StoredJob } from '@waggle/protocol';
import type { Job } from './job.ts';
import { type Jobs, restoreJob } from './jobs.ts';
import type { Outcomes } from './outcomes.ts';

/** Answers the calls that read jobs: `look` gets one, and `survey` lists many. */
export function handlers(
  jobs: Jobs,
  outcomes: Outcomes,
  catchUp: () => Promise<void>,
): RpcHandlers<CoordinatorServiceDefinition> {
  const restored = (stored: StoredJob | undefined): Job | undefined => stored && restoreJob(stored);
  return {
    async look({ kind, id, viewer }) {
      await catchUp();
      const job =
        jobs.get(id) ?? (isConversationId(id) ? restored(await outcomes.find(id)) : undefined);
      return {
        view:
          job?.kind === kind && job.stored.readers.includes(viewer) ? job.view('full') : undefined,
      };
    },

    async unfinished({ ids }) {
      await catchUp();
      return { ids: ids.filter((id) => jobs.get(id)) };
    },

    async survey({ kind, viewer, owner, limit, awaited }) {
      // A health probe asks for no jobs, and need not wait for the log.
      if (limit === 0) return { views: [] };
      await catchUp();
      const brief = (job: Job) => ({
        id: job.stored.id,
        atMs: job.stored.started?.timeMs ?? 0,
        view: job.view('brief'),
      });
      // A decided round stays open for a while to record late votes, but is not listed as open.
      const isDecided = ({ stored: { state } }: Job): boolean =>
        state?.$case === 'round' && !!state.value.round?.decidedMs;
      const isWanted = (job: Job): boolean =>
        job.kind === kind &&
        (!!owner || !isDecided(job)) &&
        (awaited ? job.awaits(viewer) : job.stored.readers.includes(viewer));
      const inMemory = [...(owner ? jobs.ended.values() : []), ...jobs.open.values()].filter(
        isWanted,
      );
      // The jobs that wait for an agent are listed oldest first.
      if (awaited) return { views: inMemory.slice(0, limit).map((job) => job.view('brief')) };
      const newest = inMemory
        .sort((a, b) => (a.stored.started?.sequence ?? 0) - (b.stored.started?.sequence ?? 0))
        .slice(-limit)
        .map(brief);
      const older = owner
        ? await outcomes.latest(kind, owner, limit, (stored) =>
            stored.readers.includes(viewer) ? brief(restoreJob(stored)) : undefined,
          )
        : [];
      const distinct = new Map([...older, ...newest].map((one) => [one.id, one]));
      return {
        views: [...distinct.values()]
          .sort((a, b) => b.atMs - a.atMs)
          .slice(0, limit)
          .map(({ view }) => view),
      };
    },
  };
}
