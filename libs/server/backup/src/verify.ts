import { allStreams, STORAGE_FORMAT } from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { BackupHeader } from '@waggle/protocol';
import { damagedBackup, readParts } from './archive.ts';
import { SnapshotContents } from './snapshot-contents.ts';
import { expiresRecords, replacesRecords, type StreamDescription } from './stream-description.ts';

export interface VerifiedBackup {
  readonly header: BackupHeader;
  /** For each stream, the number of its whole copy among all the file's copies, from 1. */
  readonly copies: ReadonlyMap<string, number>;
  /** What a backup in format 1 is known to lack. The release that made it did not check. */
  readonly losses: string[];
}

interface Copy {
  readonly number: number;
  readonly description: StreamDescription;
  snapshot?: SnapshotContents;
  records: number;
}

/** Reads a whole backup and unpacks every snapshot in it, with no server. Throws if it is damaged. */
export async function verifyBackup(source: AsyncIterable<Uint8Array>): Promise<VerifiedBackup> {
  let header = BackupHeader.create();
  let copy: Copy | undefined;
  const copies = new Map<string, number>();
  const losses: string[] = [];
  const closeFormat1Copy = (): void => {
    if (!copy || header.streams.length > 0) return;
    const { name } = copy.description.config;
    const loss = copy.snapshot?.damage ?? lossIn(copy);
    if (loss) losses.push(`${name}: ${loss}`);
    copies.set(name, copy.number);
  };

  for await (const part of readParts(source)) {
    if (part.$case === 'header') header = part.value;
    else if (part.$case === 'stream') {
      closeFormat1Copy();
      copy = { number: (copy?.number ?? 0) + 1, description: parse(part.value), records: 0 };
    } else if (!copy) throw damagedBackup();
    else if (part.$case === 'chunk') {
      copy.snapshot ??= new SnapshotContents();
      copy.snapshot.push(part.value);
    } else if (part.$case === 'records') copy.records += part.value.records.length;
    else if (part.$case === 'end' && !copy.snapshot?.damage && copy.records === part.value.records)
      copies.set(copy.description.config.name, copy.number);
  }
  closeFormat1Copy();

  if (header.storageFormat > STORAGE_FORMAT) {
    throw new WaggleError(
      'failed_precondition',
      `The backup is in storage format ${header.storageFormat}, and this release reads up to ${STORAGE_FORMAT}. Upgrade Waggle.`,
    );
  }
  const expected =
    header.streams.length > 0
      ? header.streams
      : allStreams(header.partitions, [], header.storageFormat).map(({ stream }) => stream);
  const missing = expected.find((stream) => !copies.has(stream));
  if (missing) throw damagedBackup(`it lacks ${missing}`);
  return { header, copies, losses };
}

function parse(json: string): StreamDescription {
  try {
    const { config, state } = JSON.parse(json) as StreamDescription;
    if (config.name && state.last_seq >= 0) return { config, state };
  } catch {
    // The checksum, which comes last, would fail too.
  }
  throw damagedBackup();
}

/** Compares a snapshot with what the broker said that the stream held. */
function lossIn({ description, snapshot }: Copy): string | undefined {
  // A key's old value is rightly absent, and cannot be told from a lost one.
  if (!snapshot?.isRecognised || replacesRecords(description)) return undefined;
  const { first_seq: first, last_seq: last, num_deleted: deleted = 0 } = description.state;
  const absent = snapshot
    .gapsIn({ first, last })
    .filter((gap) => gap.first > first || !expiresRecords(description))
    .reduce((sum, gap) => sum + gap.last - gap.first + 1, 0);
  return absent > deleted ? `${absent - deleted} records are missing` : undefined;
}
