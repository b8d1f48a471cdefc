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
  const caPem = ca ? readCaFile(ca) : null;
  const host = target.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
  if (!isIP(host)) return { channel: credentials.createSsl(caPem), options: {} };
  // TLS does not allow an IP address as the server name, so a placeholder is sent. The certificate
  // is still checked against the address.
  return {
    channel: credentials.createSsl(caPem, null, null, {
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
    }),
    options: { 'grpc.ssl_target_name_override': 'waggle.invalid' },
  };
}

function readCaFile(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new WaggleError('invalid_input', `Cannot read WAGGLE_CA (${messageOf(error)}).`);
  }
}
