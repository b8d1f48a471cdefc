import { deadLetterRefused } from '@waggle/bus';
import { type Channel, HealthTracker, type ReadContext } from '@waggle/channels/contract';
import { partitionOf } from '@waggle/model';
import type { Dependencies } from './dependencies.ts';
import { messageFromEnvelope, submitEnvelope } from './envelopes.ts';
import { agentOf, prepare, submit } from './submit.ts';

/** Implements ingest's side of the channel contract for one channel. */
export function createReadContext(
  dependencies: Dependencies,
  channel: Channel,
  signal: AbortSignal,
): ReadContext {
  const { bus, config, directory, dispatch, count } = dependencies;
  const health = new HealthTracker();
  return {
    channel,
    health,
    signal,
    bus,
    config,
    directory,
    agent: (handle) => agentOf(dependencies, channel, handle),
    prepare: (message) => prepare(dependencies, message),
    submit: (post) => submit(dependencies, post),
    async deadLetter(source, sequence, data, error) {
      await deadLetterRefused(bus, source, sequence, data, error);
      count('refused');
    },
    reportProblem(problem) {
      if (health.failing(problem))
        bus.log.warn({ channel: channel.handle, problem: health.problem }, 'cannot read a channel');
    },
    async threadOf(conversation) {
      const partition = partitionOf(conversation, bus.partitions);
      return (await dispatch.describe(partition, { conversation })).conversation?.charter?.thread;
    },
    messageFromEnvelope: (request, fallbackKey) =>
      messageFromEnvelope(dependencies, channel.principal, request, fallbackKey),
    submitEnvelope: (request) =>
      submitEnvelope(dependencies, { caller: channel.principal.id, requestId: '', request }),
  };
}
