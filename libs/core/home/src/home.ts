import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { isHandle } from '@waggle/model';
import { createPrivate, readIfPresent, unusable, writePrivate } from './private-file.ts';
import { identify, type ProcessIdentity, readWhileRunning } from './process-identity.ts';

export interface Addresses {
  readonly http: string;
  readonly grpc: string;
  /** Set when the server runs its own broker. */
  readonly nats?: string;
}

/** The folder that holds a machine's data, configuration, keys and the running server's addresses. */
export class Home {
  constructor(readonly root: string) {}

  static from(env: NodeJS.ProcessEnv): Home {
    return new Home(resolve(env.WAGGLE_HOME || join(homedir(), '.waggle')));
  }

  path(...names: string[]): string {
    return join(this.root, ...names);
  }

  /** WAGGLE_CONFIG names a file elsewhere, as in a container. */
  configFile(env: NodeJS.ProcessEnv): string {
    return env.WAGGLE_CONFIG || this.path('waggle.yaml');
  }

  /** Creates the folder, and closes it to other users. */
  prepare(): void {
    try {
      mkdirSync(this.root, { recursive: true, mode: 0o700 });
      chmodSync(this.root, 0o700);
    } catch (error) {
      throw unusable(this.root, error);
    }
  }

  readKey(handle: string): string | undefined {
    return readIfPresent(this.path('keys', handle))?.trim();
  }

  allKeys(): Map<string, string> {
    const folder = this.path('keys');
    const handles = existsSync(folder) ? readdirSync(folder).filter(isHandle) : [];
    return new Map(handles.map((handle) => [handle, this.readKey(handle) ?? '']));
  }

  saveKey(handle: string, key: string): void {
    writePrivate(this.path('keys', handle), `${key}\n`);
  }

  /** Saves `key`. A different key of that handle may be another bus's, so it moves to the path returned. */
  replaceKey(handle: string, key: string): string | undefined {
    const old = this.readKey(handle);
    const aside = old && old !== key ? this.path('keys', `${handle}.${Date.now()}.old`) : undefined;
    if (aside) writePrivate(aside, `${old}\n`);
    this.saveKey(handle, key);
    return aside;
  }

  /** Saves `key` unless the handle has one, and returns the key that is saved afterwards. */
  saveKeyOnce(handle: string, key: string): string {
    createPrivate(this.path('keys', handle), `${key}\n`);
    return this.readKey(handle) ?? key;
  }

  removeKey(handle: string): void {
    rmSync(this.path('keys', handle), { force: true });
  }

  /** The local broker's login, made on first use. It lasts, so that replicas can reconnect. */
  brokerLogin(): { user: string; password: string } {
    const path = this.path('broker', 'password');
    const fresh = randomBytes(24).toString('hex');
    if (readIfPresent(path) === undefined) createPrivate(path, fresh);
    return { user: 'waggle', password: readIfPresent(path)?.trim() ?? fresh };
  }

  /** Undefined unless the server that announced them is still running. */
  addresses(): Addresses | undefined {
    return readWhileRunning<Addresses & ProcessIdentity>(this.path('server.json'));
  }

  /** Tells other commands where this process listens, and returns a function that withdraws the announcement. */
  announce(addresses: Addresses): () => void {
    const path = this.path('server.json');
    const text = `${JSON.stringify({ ...addresses, ...identify(process.pid) })}\n`;
    writePrivate(path, text);
    return () => {
      if (readIfPresent(path) === text) rmSync(path);
    };
  }
}
