import { writeFileSync } from 'node:fs';
import { generate } from 'selfsigned';
import type { Sandbox } from './sandbox.ts';

/** Paths. */
export interface KeyPair {
  cert: string;
  key: string;
}

/** Self-signed, as the sandbox's `<name>.pem` and `<name>.key`. */
export async function makeCertificate(
  sandbox: Sandbox,
  name: string,
  ip = '127.0.0.1',
): Promise<KeyPair> {
  const made = await generate([{ name: 'commonName', value: `waggle test ${name}` }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      { name: 'basicConstraints', cA: true },
      { name: 'subjectAltName', altNames: [{ type: 7, ip }] },
    ],
  });
  const pair = { cert: sandbox.path(`${name}.pem`), key: sandbox.path(`${name}.key`) };
  writeFileSync(pair.cert, made.cert);
  writeFileSync(pair.key, made.private);
  return pair;
}
