import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import type { JobWriter } from '@waggle/inbound';
import type { LiveState } from '@waggle/live-state';
import type { Scanner } from '@waggle/scanner';
import type { HoldNotifier } from './holds/hold-notifier.ts';

export const VERDICTS = ['accepted', 'held', 'rejected', 'duplicate'] as const;

/** What a replica's partitions share. */
export interface Dependencies {
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;
  readonly scanner: Scanner;
  readonly live: LiveState;
  readonly holdNotifier: HoldNotifier;
  readonly jobWriter: JobWriter;
  countExpired(conversations: number): void;
  countCommands(path: 'direct' | 'logged', commands: number): void;
  countVerdict(verdict: (typeof VERDICTS)[number]): void;
}
