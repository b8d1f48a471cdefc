import type { Health } from '@waggle/telemetry';
import type { Dependencies } from '../dependencies.ts';

/** Answers the liveness and readiness probes. A gateway is ready while it could store a send. */
export function gatewayHealth({
  bus,
  store,
  isStopping,
}: Pick<Dependencies, 'bus' | 'isStopping' | 'store'>): Health {
  return {
    whyNotAlive: () => undefined,
    whyNotReady() {
      if (isStopping()) return 'It is shutting down.';
      if (store.isDiskFull) return "The broker's disk is full.";
      if (!bus.isConnected()) return 'It has lost the broker.';
      if (!bus.quorum.isReached) return 'It reaches no majority of the brokers.';
      return store.isCurrent ? undefined : 'JetStream is not answering.';
    },
  };
}
