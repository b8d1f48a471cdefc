/** What the commands pass to the launcher. Every command loads this file, so it imports nothing. */

export const SERVICE_NAMES = ['gateway', 'ingest', 'dispatch', 'delivery', 'coordinator'] as const;
export type ServiceName = (typeof SERVICE_NAMES)[number];

export interface ServerOptions {
  httpPort?: string;
  grpcPort?: string;
  natsPort?: string;
  monitorPort?: string;
  json?: boolean;
}

export interface BackupOptions {
  keys: boolean;
  verify?: boolean;
  json?: boolean;
}
