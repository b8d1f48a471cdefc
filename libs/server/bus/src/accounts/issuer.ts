export interface Issuer {
  /** The public key, which the broker is given. */
  readonly key: string;
  /** The private seed, with which the gateway signs adapters' logins. */
  readonly seed: string;
}

export async function newIssuer(): Promise<Issuer> {
  const pair = (await import('@nats-io/jwt')).createAccount();
  return { key: pair.getPublicKey(), seed: Buffer.from(pair.getSeed()).toString() };
}
