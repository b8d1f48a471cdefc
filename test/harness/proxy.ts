import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Sandbox } from './sandbox.ts';

export interface Link {
  readonly port: number;
  /** Breaks every connection that is open now. */
  cut(): void;
  /** Passes nothing on and closes nothing, as a network that drops packets, until the function returned is called. */
  block(): () => void;
  /** Sends new connections to another port, and leaves the open ones as they are. */
  retarget(port: number): void;
}

/** Forwards to a port on loopback. */
export async function startProxy(sandbox: Sandbox, firstTarget: number): Promise<Link> {
  let target = firstTarget;
  const sockets = new Set<Socket>();
  let blocked = false;
  const server = createServer({ noDelay: true }, (near) => {
    if (blocked) return void near.destroy();
    const far = connect({ host: '127.0.0.1', port: target, noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from);
      from.on('error', () => undefined).pipe(to);
      from.on('close', () => {
        sockets.delete(from);
        if (!blocked) to.destroy();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  sandbox.onClose(() => {
    server.close();
    cut();
  });
  const retarget = (port: number): void => {
    target = port;
  };
  const block = (): (() => void) => {
    blocked = true;
    for (const socket of sockets) socket.unpipe().pause();
    return () => {
      cut();
      blocked = false;
    };
  };
  return { block, port: (server.address() as AddressInfo).port, cut, retarget };
}
