import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Child } from '../harness/child.ts';
import { until } from '../harness/until.ts';
import { commandIn, type Waggle } from '../harness/waggle.ts';
import type { Adapter, AdapterModule, Agent, Json, SdkModule } from './released-api.ts';

export interface OldBuild {
  readonly folder: string;
  readonly sdk: SdkModule;
  readonly adapter: AdapterModule;
}

export async function loadBuild(folder: string): Promise<OldBuild> {
  const load = (name: string): Promise<Json> =>
    import(pathToFileURL(join(folder, 'dist', name)).href);
  return { folder, sdk: await load('index.js'), adapter: await load('adapter.js') };
}

export interface Addresses {
  grpc: string;
  http?: string;
  nats?: string;
}

/** A release's command line and SDK, and plain REST, as clients of a bus of any version. */
export class OldClients {
  private readonly shared = new Map<string, Agent>();

  constructor(
    readonly build: OldBuild,
    private readonly waggle: Waggle,
    readonly addresses: Addresses,
  ) {}

  path(name: string): string {
    return this.waggle.sandbox.path(name);
  }

  spawn(args: string[]): Child {
    const env = { ...this.waggle.env, WAGGLE_URL: this.addresses.grpc };
    return new Child(this.waggle.sandbox, [...commandIn(this.build.folder), ...args], { env });
  }

  /** Runs a command with --json, and fails unless it succeeds. No word may have a space. */
  async cli(command: string): Promise<Json> {
    const { code, stdout, stderr } = await this.spawn([...command.split(' '), '--json']).done;
    assert.equal(code, 0, `waggle ${command} exited ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }

  /** Empties an agent's inbox, and returns the bodies. */
  async drain(handle: string): Promise<string[]> {
    return (await this.cli(`drain --me ${handle}`)).drained.map(({ body }: Json) => body);
  }

  /** A new replica of that agent, not yet started. */
  agent(handle: string, options: object = {}): Agent {
    const agent = new this.build.sdk.WaggleAgent({
      url: this.addresses.grpc,
      apiKey: this.waggle.home.readKey(handle),
      ...options,
    });
    this.waggle.sandbox.onClose(() => agent.stop({ graceMs: 0 }));
    return agent;
  }

  /** A shared SDK client under that key, for calls that need no handler. */
  as(handle: string): Agent {
    const agent = this.shared.get(handle) ?? this.agent(handle);
    this.shared.set(handle, agent);
    return agent;
  }

  async adapter(name: string, send?: (message: Json) => unknown): Promise<Adapter> {
    const key = this.waggle.home.readKey(name);
    const url = this.addresses.nats;
    // A first connection gives up after two seconds, which a busy machine can take.
    const adapter = await until(`${name} is connected`, () =>
      this.build.adapter.connectAdapter({ name, key, url, send }),
    );
    this.waggle.sandbox.onClose(() => adapter.close());
    return adapter;
  }

  /** `route` is like `GET /agents/me`. It is the operator's call, and fails unless it succeeds. */
  async rest(route: string, body?: object): Promise<Json> {
    const [method, path] = route.split(' ');
    const authorization = `Bearer ${this.waggle.home.readKey('user')}`;
    const response = await fetch(`${this.addresses.http}${path}`, {
      method,
      body: JSON.stringify(body),
      headers: { authorization, ...(body && { 'content-type': 'application/json' }) },
    });
    const text = await response.text();
    assert.ok(response.ok, `${route} answered ${response.status}: ${text}`);
    return JSON.parse(text);
  }

  /** The part of a message's trace that is about its first recipient. */
  async trace(id: string): Promise<Json> {
    return (await this.rest(`GET /messages/${id}/trace`)).recipients[0];
  }

  async reach(id: string, stage: string): Promise<void> {
    await eventually(async () => assert.equal((await this.trace(id)).stage, stage));
  }
}

/** Repeats a check until it passes, and otherwise fails with its last complaint. */
export async function eventually(check: () => unknown): Promise<void> {
  await until('a check passes', async () => {
    await check();
    return true;
  }).catch((error: Error) => {
    throw error.cause ?? error;
  });
}
