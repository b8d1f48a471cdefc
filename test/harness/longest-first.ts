import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** The slowest files, the slowest first. */
const SLOW = [
  'faults/short-run',
  'cluster/crashes',
  'cluster/outages',
  'messages/expiry',
  'deploy/kubernetes-restore',
  'channels/email',
  'backups/backup-whole',
  'backups/backup',
];

/**
 * Starts the slowest test files first, so that the run does not end with one of them running alone.
 * In a fresh clone Vitest knows no timings and goes by size, and the slowest file is one of the smallest.
 */
export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => {
      const index = SLOW.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`));
      return index < 0 ? SLOW.length : index;
    };
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}
