import { BinaryReader, IndexEntry } from '@waggle/protocol';

/** The protobuf tags of an entry in a LedgerRecord, and of the ordinal, an entry's first field. */
const TAGS = { entry: 10, ordinal: 8 };

/** Decodes one entry of a stored page, and skips the other 127. A damaged record is ignored. */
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
      // A miss is followed by a full read, which logs the damage.
    }
  }
  return undefined;
}
