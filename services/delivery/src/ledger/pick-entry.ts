import { BinaryReader, IndexEntry } from '@waggle/protocol';

/** An entry's tag in a LedgerRecord, and the ordinal's in an IndexEntry, where it is written first. */
const TAGS = { entry: 10, ordinal: 8 };

/** One entry of a stored page, with the other 127 left undecoded. A damaged record is passed over. */
export function pickEntry(records: Uint8Array[], ordinal: number): IndexEntry | undefined {
  for (const record of records) {
    try {
      for (const reader = new BinaryReader(record); reader.pos < reader.len; ) {
        if (reader.uint32() !== TAGS.entry) break;
        const length = reader.uint32();
        const start = reader.pos;
        if (start + length > reader.len) break;
        if (reader.uint32() === TAGS.ordinal && reader.uint32() === ordinal)
          return IndexEntry.decode(record.subarray(start, start + length));
        reader.pos = start + length;
      }
    } catch {
      // The full read that follows a miss reports it.
    }
  }
  return undefined;
}
