import type { Dependencies } from '../dependencies.ts';
import type { OpenCalls } from './open-calls.ts';

/** What the gRPC server and the HTTP server are each started with. */
export interface ApiContext {
  readonly deps: Dependencies;
  readonly calls: OpenCalls;
}

export interface ApiServer {
  readonly port: number;
  stop(): Promise<void>;
}
