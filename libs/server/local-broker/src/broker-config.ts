import { statfsSync } from 'node:fs';
import { accounts } from '@waggle/bus';
import type { Home } from '@waggle/home';
import { localIssuer } from './local-issuer.ts';

export interface BrokerSettings {
  /** Port 0 picks a free one. */
  port: number;
  /** The time between fsyncs, where 0 syncs before every acknowledgement. */
  fsyncMs: number;
}

/** nats-server reads JSON as well as its own syntax, which spares quoting paths by hand. */
export function brokerConfig(home: Home, { port, fsyncMs }: BrokerSettings): string {
  // The server reads its limit once, so one taken from the free space would outlast a full disk.
  // The gateway watches the free space instead.
  const { blocks, bsize } = statfsSync(home.root);
  const room = blocks * bsize;
  const login = home.brokerLogin();
  const config = {
    host: '127.0.0.1',
    port: port || -1,
    ports_file_dir: home.path('broker'),
    log_file: home.path('broker', 'log'),
    logfile_size_limit: 5 * 1024 * 1024,
    logfile_max_num: 2,
    jetstream: {
      store_dir: home.path('data'),
      sync_interval: fsyncMs === 0 ? 'always' : `${fsyncMs}ms`,
      max_file_store: room,
    },
    ...accounts({
      users: [login],
      doorkeeperPassword: login.password,
      issuer: localIssuer(home).key,
      maxFile: room,
    }),
  };
  return `${JSON.stringify(config, null, 2)}\n`;
}

export function freeDiskBytes(home: Home): number {
  const { bavail, bsize } = statfsSync(home.root);
  return bavail * bsize;
}
