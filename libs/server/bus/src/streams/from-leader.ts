import type { StreamInfo } from '@nats-io/jetstream';

/** Whether a stream's description came from its leader. A description lists every replica but the one that gave it. */
export function isFromLeader({ config, cluster }: StreamInfo): boolean {
  if (config.num_replicas <= 1) return true;
  return !!cluster?.leader && !cluster.replicas?.some(({ name }) => name === cluster.leader);
}
