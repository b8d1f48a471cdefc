/**
 * Keeps a connection to the Redis primary, through outages and failovers.
 *
 * - Redis counts as usable only after a probe has written to it, and until a probe or a call fails.
 * - Probes run on a timer, so an idle service notices a failover, and no call waits for a search.
 * - A search starts with a new connection to the configured address, so it sees where a DNS name or
 *   a proxy leads now. The last primary known is tried only if that address leads to none.
 */

import { WaggleError } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';
import type { Redis } from 'ioredis';
import { type ClientOptions, disconnect, findPrimary, type Primary } from './find-primary.ts';
import { type ProbeFailure, probe } from './redis-probe.ts';
import { problemOf, type RedisProblem } from './redis-problem.ts';

const CHECK_MS = 1000;
/** How often to ask the configured server again while using another, in case it has been promoted. */
const RECHECK_CONFIGURED_MS = 5000;
const CONFIGURATION_MISTAKES: RedisProblem['kind'][] = ['cluster', 'login', 'certificate'];

export class RedisConnection {
  private readonly configured: URL;
  private primary: Primary | undefined;
  private lastKnownPrimary: URL | undefined;
  private problem: string | undefined;
  private searchedAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  private constructor(
    private readonly options: ClientOptions,
    private readonly log: Logger,
  ) {
    this.configured = new URL(options.url);
  }

  /** A Redis that is down or full is no reason not to start. A mistake in the configuration is. */
  static async open(options: ClientOptions, log: Logger): Promise<RedisConnection> {
    const connection = new RedisConnection(options, log);
    const found = await connection.search();
    if ('kind' in found && CONFIGURATION_MISTAKES.includes(found.kind))
      throw new WaggleError('failed_precondition', found.text);
    connection.adopt(found);
    connection.scheduleCheck();
    return connection;
  }

  /** Rejects at once while Redis is unusable. */
  async use<T>(call: (redis: Redis) => Promise<T>): Promise<T> {
    const { primary, problem } = this;
    if (!primary || problem) throw new WaggleError('unavailable', problem ?? 'Redis is closed.');
    try {
      return await call(primary.redis);
    } catch (error) {
      if (primary === this.primary && !this.problem)
        this.setProblem(problemOf(primary.server, error).text);
      throw error;
    }
  }

  /** Probes a server that seems usable, so that a good answer is never out of date. */
  async whyUnusable(): Promise<string | undefined> {
    const { primary, problem } = this;
    if (!primary || problem) return problem ?? 'Redis is closed.';
    const failure = await probe(primary.redis, primary.server);
    return primary === this.primary ? failure?.text : this.problem;
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.replacePrimary(undefined);
  }

  private scheduleCheck(): void {
    if (this.closed) return;
    this.timer = setTimeout(() => this.check().then(() => this.scheduleCheck()), CHECK_MS).unref();
  }

  private async check(): Promise<void> {
    const { primary } = this;
    if (!primary) return this.adopt(await this.search());
    const failure = await probe(primary.redis, primary.server);
    if (failure) {
      this.lastKnownPrimary = failure.primary ?? primary.server;
      return this.adopt(await this.search());
    }
    this.setProblem(undefined);
    const due = performance.now() - this.searchedAt >= RECHECK_CONFIGURED_MS;
    if (!due || primary.server.host === this.configured.host) return;
    const found = await this.searchFromConfigured();
    if ('kind' in found) return;
    if (found.server.host === primary.server.host) disconnect(found.redis);
    else this.adopt(found);
  }

  private searchFromConfigured(): Promise<Primary | ProbeFailure> {
    this.searchedAt = performance.now();
    return findPrimary(this.configured, this.options);
  }

  private async search(): Promise<Primary | ProbeFailure> {
    const found = await this.searchFromConfigured();
    const known = this.lastKnownPrimary;
    const noPrimary = 'kind' in found && ['unreachable', 'replica'].includes(found.kind);
    if (!noPrimary || !known || known.host === this.configured.host) return found;
    const other = await findPrimary(known, this.options);
    return 'kind' in other && other.kind !== 'refusal' ? found : other;
  }

  private adopt(found: Primary | ProbeFailure): void {
    if ('kind' in found) {
      this.replacePrimary(undefined);
      this.setProblem(found.text);
    } else if (this.closed) {
      disconnect(found.redis);
    } else {
      const { host } = found.server;
      if (host !== this.configured.host || this.primary)
        this.log.warn({ primary: host }, 'connected to the Redis primary');
      this.replacePrimary(found);
      this.lastKnownPrimary = found.server;
      this.setProblem(undefined);
    }
  }

  private replacePrimary(next: Primary | undefined): void {
    if (this.primary) disconnect(this.primary.redis);
    this.primary = next;
  }

  private setProblem(problem: string | undefined): void {
    if (problem === this.problem || this.closed) return;
    this.problem = problem;
    if (problem) this.log.warn({ reason: problem }, 'lost Redis, so limits and sessions are local');
    else this.log.warn('Redis is back');
  }
}
