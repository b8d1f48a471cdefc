import { type KV, Kvm } from '@nats-io/kv';
import { isConflict, RetryableError, type RetryOptions, retrying } from '@waggle/nats';
import { type Codec, encode } from '@waggle/protocol';
import type { Connection } from '../connection/connection.ts';

export interface Versioned<T> {
  readonly value: T | undefined;
  /** 0 for a key that was never written. */
  readonly revision: number;
}

export class UndecodableError extends Error {}

/** Typed values in a KV bucket, read from the leader and written by compare-and-set. */
export class Bucket<T> {
  private constructor(
    private readonly kv: KV,
    private readonly codec: Codec<T>,
    private readonly disposable: boolean,
  ) {}

  /** A `disposable` value that cannot be decoded reads as missing. Any other throws `UndecodableError`. */
  static async open<T>(
    bus: Connection,
    name: string,
    codec: Codec<T>,
    { disposable = false } = {},
  ): Promise<Bucket<T>> {
    return new Bucket(await new Kvm(bus.js).open(name, { allow_direct: false }), codec, disposable);
  }

  get(key: string): Promise<Versioned<T>> {
    return retrying(() => this.getOnce(key));
  }

  /**
   * Applies `change` to the current value until the write wins. It returns undefined to leave the
   * value alone, and may be shown its own earlier result if that write's reply was lost.
   * `known` saves the first read.
   */
  update(
    key: string,
    change: (current: T | undefined) => T | undefined,
    { known, ...retryOptions }: RetryOptions & { known?: Versioned<T> } = {},
  ): Promise<Versioned<T>> {
    return retrying(async (repeat) => {
      const current = known && !repeat ? known : await this.getOnce(key);
      const value = change(current.value);
      if (value === undefined) return current;
      try {
        const data = encode(this.codec, value);
        return { value, revision: await this.kv.put(key, data, { previousSeq: current.revision }) };
      } catch (error) {
        throw isConflict(error) ? new RetryableError(`${key} changed meanwhile`) : error;
      }
    }, retryOptions);
  }

  private async getOnce(key: string): Promise<Versioned<T>> {
    const entry = await this.kv.get(key);
    const revision = entry?.revision ?? 0;
    try {
      return {
        value: entry?.operation === 'PUT' ? this.codec.decode(entry.value) : undefined,
        revision,
      };
    } catch (cause) {
      if (this.disposable) return { value: undefined, revision };
      throw new UndecodableError(`the value of ${key} in ${entry?.bucket} cannot be decoded`, {
        cause,
      });
    }
  }
}
