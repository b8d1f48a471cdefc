import { Alarm } from '@waggle/async';
import { WebSocket } from 'ws';

const PING_MS = 15_000;
/** A snapshot has every card's images in it. */
const LARGEST_FRAME = 100 * 1024 * 1024;

/** One connection to Kanban, whose frames wait until they are asked for. */
export class KanbanSocket {
  private readonly socket: WebSocket;
  private readonly frames: string[] = [];
  private readonly alarm: Alarm;
  private readonly ping: NodeJS.Timeout;
  private waitingBytes = 0;
  private ended: Error | undefined;

  constructor(url: URL, token: string | undefined, signal: AbortSignal) {
    this.alarm = new Alarm(signal);
    this.socket = new WebSocket(url, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      maxPayload: LARGEST_FRAME,
      handshakeTimeout: 10_000,
    });
    let isAlive = true;
    const end = (cause: string): void => {
      this.ended ??= new Error(`No connection to Kanban at ${url.host} (${cause}).`);
      this.alarm.ring();
    };
    this.socket
      .on('error', (error) => end(error.message))
      .on('close', () => end('it closed'))
      .on('pong', () => {
        isAlive = true;
      })
      .on('message', (data) => {
        const frame = String(data);
        isAlive = true;
        this.frames.push(frame);
        this.waitingBytes += frame.length;
        // The snapshot on the next connection makes up for what is not read.
        if (this.waitingBytes > LARGEST_FRAME) this.socket.terminate();
        this.alarm.ring();
      });
    this.ping = setInterval(() => {
      if (!isAlive) this.socket.terminate();
      else if (this.socket.readyState === WebSocket.OPEN) this.socket.ping();
      isAlive = false;
    }, PING_MS);
  }

  /**
   * Returns the next frame, or undefined if none comes in time. Throws once the connection has
   * ended and no frame is left.
   */
  async next(withinMs: number): Promise<string | undefined> {
    if (this.frames.length === 0 && !this.ended) await this.alarm.wait(withinMs);
    const frame = this.frames.shift();
    if (frame === undefined && this.ended) throw this.ended;
    this.waitingBytes -= frame?.length ?? 0;
    return frame;
  }

  close(): void {
    clearInterval(this.ping);
    this.socket.terminate();
  }
}
