/** Bytes that arrive in pieces of one size, and are taken in pieces of another. */
export class ByteQueue {
  length = 0;
  private pieces: Uint8Array[] = [];

  push(piece: Uint8Array): void {
    this.pieces.push(piece);
    this.length += piece.length;
  }

  /** Removes and returns the first `length` bytes, or returns undefined if there are fewer. */
  take(length: number): Buffer | undefined {
    if (length > this.length) return undefined;
    const taken: Uint8Array[] = [];
    for (let left = length; left > 0; ) {
      const piece = this.pieces.shift() as Uint8Array;
      if (piece.length > left) this.pieces.unshift(piece.subarray(left));
      taken.push(piece.subarray(0, left));
      left -= piece.length;
    }
    this.length -= length;
    return Buffer.concat(taken, length);
  }
}
