import { hash, randomBytes } from 'node:crypto';
import { BUCKETS, Bucket, type Bus, bucketStream, setMaxAge } from '@waggle/bus';
import type { Directory } from '@waggle/directory';
import { type Principal, SignIn } from '@waggle/protocol';

export const LIFE_MS = { session: 7 * 24 * 3_600_000, link: 3_600_000 };

export type SignInKind = keyof typeof LIFE_MS;

const keyOf = (kind: SignInKind, token: string): string => `${kind}.${hash('sha256', token)}`;

/**
 * Stores the console's sessions and one-time links. Only their hashes are stored, and each stops
 * working when the key that made it does.
 */
export class SignInStore {
  private constructor(
    private readonly bucket: Bucket<SignIn>,
    private readonly directory: Directory,
  ) {}

  static async open(bus: Bus, directory: Directory): Promise<SignInStore> {
    await setMaxAge(bus, bucketStream(BUCKETS.signIns).stream, LIFE_MS.session);
    return new SignInStore(
      await Bucket.open(bus, BUCKETS.signIns, SignIn, { disposable: true }),
      directory,
    );
  }

  /** Stores a new session or link, and returns its token. */
  async issue(kind: SignInKind, { keyHash }: Principal): Promise<string> {
    const token = randomBytes(24).toString('base64url');
    await this.bucket.update(keyOf(kind, token), () => ({
      keyHash,
      expiresMs: Date.now() + LIFE_MS[kind],
      endedBy: '',
    }));
    return token;
  }

  async holderOf(session: string): Promise<Principal | undefined> {
    return this.validHolder((await this.bucket.get(keyOf('session', session))).value, '');
  }

  /**
   * Ends a session or link. Only the one call that ended it gets its holder, so a link works once.
   */
  async end(kind: SignInKind, token: string): Promise<Principal | undefined> {
    const endedBy = randomBytes(8).toString('hex');
    const { value } = await this.bucket.update(keyOf(kind, token), (now) =>
      now && !now.endedBy ? { ...now, endedBy } : undefined,
    );
    return this.validHolder(value, endedBy);
  }

  private validHolder(signIn: SignIn | undefined, endedBy: string): Principal | undefined {
    const holder =
      signIn?.endedBy === endedBy && signIn.expiresMs > Date.now()
        ? this.directory.byKeyHash(signIn.keyHash)
        : undefined;
    return holder?.deactivated ? undefined : holder;
  }
}
