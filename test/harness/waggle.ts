import { join } from 'node:path';
import { AgentStream, type AgentStreamOptions, Client } from '@waggle/client';
import { Home, writePrivate } from '@waggle/home';
import { stageName } from '@waggle/model';
import type { Message } from '@waggle/protocol';
import { stringify } from 'yaml';
import { Child, type ChildOptions, type Outcome } from './child.ts';
import { ROOT, type Sandbox } from './sandbox.ts';
import { gather, until } from './until.ts';

export const commandIn = (checkout: string): string[] => [
  process.execPath,
  join(checkout, 'bin', 'waggle'),
];

export const WAGGLE = commandIn(ROOT);

/** The rate and the loop guard still count, and are never reached. */
const UNTHROTTLED = { WAGGLE_RATES_AGENT: '1000000000', WAGGLE_LOOP_GUARD_LIMIT: '1000000000' };

/** A bus as its users see it: a home, the command line and gRPC clients. */
export abstract class Waggle {
  readonly home: Home;
  /** The gateway's gRPC address. */
  abstract readonly url: string;
  /** The built checkout whose `bin/waggle` is run from now on. */
  checkout = ROOT;
  private readonly clients = new Map<string, Client>();

  constructor(
    readonly sandbox: Sandbox,
    readonly env: NodeJS.ProcessEnv,
  ) {
    this.home = new Home(sandbox.path('home'));
    this.env = { WAGGLE_HOME: this.home.root, ...UNTHROTTLED, ...env };
  }

  spawn(args: string[], options: ChildOptions = {}): Child {
    return new Child(this.sandbox, [...commandIn(this.checkout), ...args], {
      ...options,
      env: { ...this.env, ...options.env },
    });
  }

  example(path: string): Child {
    return new Child(this.sandbox, [process.execPath, '--import', 'tsx', `examples/${path}`], {
      env: this.env,
      cwd: ROOT,
    });
  }

  /** Words may be given as one string, where none has a space. */
  run(args: string | string[], options?: ChildOptions): Promise<Outcome> {
    return this.spawn(wordsOf(args), options).done;
  }

  /** Runs a command with --json, and fails unless it succeeds. */
  // biome-ignore lint/suspicious/noExplicitAny: tests assert on the shape themselves.
  async json(args: string | string[], options?: ChildOptions): Promise<any> {
    const { code, stdout, stderr } = await this.run([...wordsOf(args), '--json'], options);
    if (code !== 0) throw new Error(`waggle ${args} exited ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }

  async addAgents(...handles: string[]): Promise<void> {
    for (const handle of handles) {
      this.home.saveKey(handle, (await this.as('user').directory.addAgent({ handle })).key);
    }
  }

  /** A new owner, with agents of its own. */
  async addOwner(owner: string, ...agents: string[]): Promise<void> {
    this.home.saveKey(owner, (await this.as('user').directory.addOwner({ handle: owner })).key);
    for (const handle of agents)
      this.home.saveKey(handle, (await this.as(owner).directory.addAgent({ handle })).key);
  }

  /** A shared connection under that principal's key. */
  as(handle: string): Client {
    const id = `${this.url} ${this.home.readKey(handle)}`;
    const client = this.clients.get(id) ?? this.dial(handle);
    this.clients.set(id, client);
    return client;
  }

  /** Makes `as` dial afresh, and not wait out a backoff from when the server was down. */
  hangUp(): void {
    this.clients.clear();
  }

  /** One replica of an agent, on a connection of its own. */
  connect(handle: string, options?: AgentStreamOptions, url?: string): AgentStream {
    const stream = new AgentStream(this.dial(handle, url), options);
    this.sandbox.onClose(() => stream.close());
    return stream;
  }

  async inbox(handle: string): Promise<Message[]> {
    return (await gather(this.as(handle).bus.listInbox())).flatMap(({ messages }) => messages);
  }

  /** Waits until it has exactly that many. */
  inboxOf(handle: string, count: number): Promise<Message[]> {
    return until(`${handle} has ${count} messages`, async () => {
      const inbox = await this.inbox(handle);
      return inbox.length === count && inbox;
    });
  }

  async reach(id: string, stage: string): Promise<void> {
    await until(`${id} is ${stage}`, async () => (await this.stage(id)) === stage);
  }

  async thread(handle: string, thread: string, limit = 0): Promise<Message[]> {
    const pages = await gather(this.as(handle).bus.readThread({ thread, limit }));
    return pages.flatMap(({ messages }) => messages);
  }

  /** For the message's first recipient. */
  async stage(id: string): Promise<string> {
    return stageName((await this.as('user').bus.trace({ id })).recipients[0]?.stage ?? 0);
  }

  dial(handle: string, url = this.url): Client {
    const client = new Client({
      url,
      ca: this.env.WAGGLE_CA,
      key: this.home.readKey(handle) ?? '',
    });
    this.sandbox.onClose(() => client.close());
    return client;
  }
}

/** For the bus that is then started in the sandbox. */
export function writeConfig(sandbox: Sandbox, settings: object): void {
  writePrivate(sandbox.path('home', 'waggle.yaml'), stringify(settings));
}

function wordsOf(args: string | string[]): string[] {
  return typeof args === 'string' ? args.split(' ') : args;
}

/** A bus that the test did not start itself. */
export class Remote extends Waggle {
  constructor(
    sandbox: Sandbox,
    readonly url: string,
  ) {
    super(sandbox, { WAGGLE_URL: url });
  }
}
