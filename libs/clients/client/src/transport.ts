import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { type ChannelCredentials, type ChannelOptions, credentials } from '@grpc/grpc-js';
import { messageOf, WaggleError } from '@waggle/model';

export function transportFor(
  target: string,
  secure: boolean,
  ca: string | undefined,
): { channel: ChannelCredentials; options: ChannelOptions } {
  if (!secure) return { channel: credentials.createInsecure(), options: {} };
  const authority = ca ? readAuthority(ca) : null;
  const host = target.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
  if (!isIP(host)) return { channel: credentials.createSsl(authority), options: {} };
  // TLS forbids an address as the name asked for. The certificate is still checked against it.
  return {
    channel: credentials.createSsl(authority, null, null, {
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
    }),
    options: { 'grpc.ssl_target_name_override': 'waggle.invalid' },
  };
}

function readAuthority(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new WaggleError('invalid_input', `Cannot read WAGGLE_CA (${messageOf(error)}).`);
  }
}
