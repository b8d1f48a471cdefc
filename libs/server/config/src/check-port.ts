import { once } from 'node:events';
import { createServer } from 'node:net';
import { errno, messageOf, WaggleError } from '@waggle/model';

/** Tries a listener's address before anything starts, since gRPC and NATS give no error code. */
export async function checkPort(section: string, host: string, port: number): Promise<void> {
  const server = createServer().listen({ host, port });
  try {
    await once(server, 'listening');
    await new Promise((resolve) => server.close(resolve));
  } catch (error) {
    const fix = `choose another with --${section}-port (0 picks a free one)`;
    throw new WaggleError(
      'failed_precondition',
      errno(error) === 'EADDRINUSE'
        ? `Port ${port} on ${host} is already in use. Stop what is using it, or ${fix}.`
        : `Cannot listen on port ${port} of ${host} (${messageOf(error)}). Check the host, or ${fix}.`,
    );
  }
}

export function joinHostPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
