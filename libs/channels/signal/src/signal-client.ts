/** JSON-RPC 2.0 with `signal-cli daemon`, one value a line, over a Unix socket or TCP. */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { messageOf } from '@waggle/model';

const CONNECT_MS = 10_000;
const CALL_MS = 60_000;
/** Room for the largest attachment in base 64. */
const LONGEST_LINE = 40 * 1024 * 1024;
const LINE_FEED = 10;

export interface SignalAddress {
  readonly socket?: string | undefined;
  readonly tcp?: string | undefined;
  /** Needed by a daemon that was started without one. */
  readonly account?: string | undefined;
}

/** The daemon answered, with an error. Anything else that a call throws means that it did not. */
export class SignalError extends Error {
  constructor(
    readonly code: number,
    message: string,
    readonly data: unknown,
  ) {
    super(`signal-cli says: ${message}`);
  }
}

interface Frame {
  id?: number;
  method?: string;
  params?: unknown;
  result?: unknown;
  error?: { code?: number; message?: string; data?: unknown };
}

/** One connection. It does not reconnect. */
export class SignalClient {
  onReceive: (params: unknown) => void = () => undefined;
  /** Resolves with the reason once the connection has closed. */
  readonly closed: Promise<Error>;
  private readonly calls = new Map<number, (outcome: Frame | Error) => void>();
  private lastId = 0;
  private line: Buffer[] = [];
  private lineBytes = 0;

  private constructor(
    private readonly socket: Socket,
    private readonly account: string | undefined,
  ) {
    let cause = 'it closed the connection';
    socket.on('error', (error) => {
      cause = error.message;
    });
    socket.on('data', (chunk: Buffer) => this.onData(chunk));
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        const error = new Error(`Lost signal-cli: ${cause}.`);
        for (const finish of this.calls.values()) finish(error);
        resolve(error);
      });
    });
  }

  static async connect(
    { socket: path, tcp = '', account }: SignalAddress,
    signal: AbortSignal,
  ): Promise<SignalClient> {
    const [, host = '', port] = /^\[?(.*?)\]?:(\d+)$/.exec(tcp) ?? [];
    const socket = connect(
      path ? { path } : { host, port: Number(port), noDelay: true, keepAlive: true },
    );
    const giveUp = (): void => void socket.destroy(new Error('no answer'));
    const timer = setTimeout(giveUp, CONNECT_MS);
    try {
      await once(socket, 'connect', { signal });
      return new SignalClient(socket, account);
    } catch (error) {
      socket.destroy();
      throw new Error(`Cannot reach signal-cli at ${path ?? tcp} (${messageOf(error)}).`);
    } finally {
      clearTimeout(timer);
    }
  }

  call(method: string, params: object = {}, withinMs = CALL_MS): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.socket.destroyed) throw new Error('The connection to signal-cli is closed.');
      const id = ++this.lastId;
      const timer = setTimeout(
        () => this.socket.destroy(new Error(`it did not answer ${method}`)),
        withinMs,
      );
      this.calls.set(id, (outcome) => {
        clearTimeout(timer);
        this.calls.delete(id);
        if (outcome instanceof Error) reject(outcome);
        else if (!outcome.error) resolve(outcome.result);
        else
          reject(
            new SignalError(
              Number(outcome.error.code),
              String(outcome.error.message),
              outcome.error.data,
            ),
          );
      });
      this.socket.write(
        `${JSON.stringify({ jsonrpc: '2.0', id, method, params: { account: this.account, ...params } })}\n`,
      );
    });
  }

  close(): void {
    this.socket.destroy();
  }

  private onData(chunk: Buffer): void {
    for (let rest = chunk; rest.length > 0; ) {
      const end = rest.indexOf(LINE_FEED);
      const part = end < 0 ? rest : rest.subarray(0, end);
      this.lineBytes += part.length;
      if (this.lineBytes <= LONGEST_LINE) this.line.push(part);
      if (end < 0) return;
      const line = Buffer.concat(this.line);
      [this.line, this.lineBytes, rest] = [[], 0, rest.subarray(end + 1)];
      this.onLine(line.toString());
    }
  }

  private onLine(line: string): void {
    let frame: Frame | null;
    try {
      frame = JSON.parse(line);
    } catch {
      return; // If this line was the answer to a call, that call will time out.
    }
    if (frame?.method === 'receive') this.onReceive(frame.params);
    else if (frame) this.calls.get(Number(frame.id))?.(frame);
  }
}
