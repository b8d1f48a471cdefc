export interface Issuer {
  /** For the broker. */
  readonly key: string;
  /** For the gateway, which signs adapters' logins with it. */
  readonly seed: string;
}

export async function newIssuer(): Promise<Issuer> {
  const pair = (await import('@nats-io/jwt')).createAccount();
  return { key: pair.getPublicKey(), seed: Buffer.from(pair.getSeed()).toString() };
}
