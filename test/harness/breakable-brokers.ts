import { existsSync } from 'node:fs';
import { type ClusterNode, NODE_NAMES, startNatsCluster } from './nats-cluster.ts';
import { type Link, startProxy } from './proxy.ts';
import { ROOT, type Sandbox } from './sandbox.ts';
import { SmallDisk } from './small-disk.ts';
import { until } from './until.ts';

interface Route {
  readonly ends: string[];
  readonly link: Link;
}

/** Three brokers whose links to one another can be cut, and whose disks can be filled. */
export class BreakableBrokers {
  private constructor(
    private readonly sandbox: Sandbox,
    readonly nodes: ClusterNode[],
    private readonly routes: Route[],
    private readonly disks: Map<string, SmallDisk>,
  ) {}

  static async start(sandbox: Sandbox): Promise<BreakableBrokers> {
    const disks = new Map<string, SmallDisk>();
    for (const name of NODE_NAMES) {
      const disk = await SmallDisk.mount(sandbox, sandbox.path(name));
      if (disk) disks.set(name, disk);
    }
    const routes: Route[] = [];
    const nodes = await startNatsCluster(sandbox, ROOT, {
      scripted: disks.size > 0,
      async routeThrough(from, to, port) {
        const link = await startProxy(sandbox, port);
        routes.push({ ends: [from, to], link });
        return link.port;
      },
    });
    return new BreakableBrokers(sandbox, nodes, routes, disks);
  }

  /** False where this user may not mount. */
  get canFillDisks(): boolean {
    return this.disks.size === this.nodes.length;
  }

  /** Cuts a broker off from the others, but not from its clients. Returns the way to undo that. */
  isolate(name: string): () => void {
    return this.separate(name);
  }

  /** Cuts the routes that have all of these brokers at their ends. Returns the way to undo that. */
  separate(...names: string[]): () => void {
    const undo = this.routes
      .filter(({ ends }) => names.every((name) => ends.includes(name)))
      .map(({ link }) => link.block());
    return () => {
      for (const unblock of undo) unblock();
    };
  }

  /**
   * Returns the way to free the disks. That also does a container's part: it starts a broker again
   * once that has ended by itself, as one that met the full disk must.
   */
  async fillDisks(names: string[]): Promise<() => Promise<void>> {
    const nodes = this.nodes.filter(({ name }) => names.includes(name));
    // A broker in its first second has yet to save its list of streams, and would refuse to start again.
    await until('each list is saved', () =>
      nodes.every(({ name }) => existsSync(this.sandbox.path(name, 'saved-stream-list'))),
    );
    await Promise.all(nodes.map(({ name }) => this.disks.get(name)?.fill()));
    const metFullDisk = ({ child }: ClusterNode): boolean =>
      child.stderr.includes('no space left on device');
    await until('each broker has met its full disk', () => nodes.every(metFullDisk));
    const free = async (node: ClusterNode): Promise<void> => {
      await this.disks.get(node.name)?.free();
      await until(`${node.name} has ended by itself`, () => !node.child.running);
      await node.restart();
    };
    return async () => void (await Promise.all(nodes.map(free)));
  }
}
