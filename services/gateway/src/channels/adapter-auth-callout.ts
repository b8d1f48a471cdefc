/**
 * Decides adapters' logins for the broker, through its auth callout, and closes the connections of
 * revoked adapters.
 */

import type { Msg, NatsConnection } from '@nats-io/transport-node';
import {
  ADAPTER_ACCOUNT,
  adapterPermissions,
  askBrokers,
  type Bus,
  kickSubject,
  LIST_CONNECTIONS,
  LOGIN_REQUESTS,
  SYSTEM_USER,
} from '@waggle/bus';
import type { Directory } from '@waggle/directory';
import { handleOf } from '@waggle/model';
import { type Principal, Role } from '@waggle/protocol';

/** How often connections are checked, to catch a revocation that came while no gateway ran. */
const SWEEP_MS = 30_000;
/** How long after a request an adapter may answer it: the longest `timeout`, in nanoseconds. */
const ANSWER_NS = 120e9;

interface Connection {
  readonly server: string;
  readonly cid: number;
  readonly userName: string;
}

/** The user name by which the broker knows an adapter's connection. It changes with the key. */
const userNameOf = ({ id, keyHash }: Principal): string => `${id}/${keyHash.slice(0, 12)}`;

export class AdapterAuthCallout {
  private readonly timer: NodeJS.Timeout;

  private constructor(
    private readonly bus: Bus,
    private readonly nats: NatsConnection,
    private readonly directory: Directory,
    private readonly seed: string,
  ) {
    const warn = (err: unknown): void =>
      bus.log.warn({ err }, "could not check an adapter's login");
    const sweep = (): void => void this.sweep().catch(warn);
    nats.subscribe(LOGIN_REQUESTS, {
      queue: SYSTEM_USER,
      callback: (error, request) => void (error || this.answer(request).catch(warn)),
    });
    directory.on('change', ({ role }) => role === Role.ADAPTER && sweep());
    this.timer = setInterval(sweep, SWEEP_MS);
  }

  /** `nats` is a connection to the system account. */
  static async start(
    bus: Bus,
    directory: Directory,
    nats: NatsConnection,
    issuerSeed: string,
  ): Promise<AdapterAuthCallout> {
    const authCallout = new AdapterAuthCallout(bus, nats, directory, issuerSeed);
    await nats.flush();
    return authCallout;
  }

  /** The handles of the adapters that are connected now. */
  async present(): Promise<Set<string>> {
    return new Set(
      (await this.connections()).map(({ userName }) => handleOf(userName.split('/')[0] ?? '')),
    );
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private async answer(request: Msg): Promise<void> {
    const { decode, encodeAuthorizationResponse, encodeUser } = await import('@nats-io/jwt');
    type Asked = {
      server_id: { id: string };
      user_nkey: string;
      connect_opts: { user?: string; pass?: string; auth_token?: string };
    };
    const {
      server_id: server,
      user_nkey: user,
      connect_opts: given,
    } = decode<Asked>(request.string()).nats as Asked;
    const key = given.pass ?? given.auth_token ?? '';
    if (!this.directory.byKey(key)) await this.directory.refresh();
    const adapter = this.directory.byKey(key);
    if (!adapter?.grant || (given.user ?? adapter.handle) !== adapter.handle) {
      // An empty answer refuses, and costs no signature.
      request.respond();
      return;
    }
    const { publish, subscribe } = adapterPermissions(adapter.handle);
    const rights = {
      pub: { allow: publish },
      sub: { allow: subscribe },
      resp: { max: 1, ttl: ANSWER_NS },
      subs: 1000,
    };
    const jwt = await encodeUser(userNameOf(adapter), user, this.seed, rights, {
      aud: ADAPTER_ACCOUNT,
    });
    request.respond(await encodeAuthorizationResponse(user, server.id, this.seed, { jwt }, {}));
  }

  /** Closes the connection of every adapter whose key is no longer valid. */
  async sweep(): Promise<void> {
    const connections = await this.connections();
    if (connections.length === 0) return;
    await this.directory.refresh();
    const valid = new Set(
      this.directory.filter(({ grant }) => grant !== undefined).map(userNameOf),
    );
    for (const { server, cid, userName } of connections) {
      if (valid.has(userName)) continue;
      this.bus.log.info(
        { adapter: userName.split('/')[0] },
        "closing a revoked adapter's connection",
      );
      await this.nats.request(kickSubject(server), JSON.stringify({ cid }));
    }
  }

  private async connections(): Promise<Connection[]> {
    type Listing = { connections?: { cid: number; authorized_user?: string }[] };
    const query = { auth: true, acc: ADAPTER_ACCOUNT, limit: 2000 };
    const answers = await askBrokers<Listing>(this.nats, LIST_CONNECTIONS, query);
    return answers.flatMap(({ server, data }) =>
      (data?.connections ?? []).flatMap(({ cid, authorized_user: userName }) =>
        userName ? { server: server.id, cid, userName } : [],
      ),
    );
  }
}
