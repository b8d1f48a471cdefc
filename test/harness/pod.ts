import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from './child.ts';
import type { Manifest } from './kustomize.ts';
import { ROOT, type Sandbox } from './sandbox.ts';

/** Only root may mount, so any other user first becomes root in a user namespace. */
const IS_ROOT = process.getuid?.() === 0;
const UNSHARE = ['unshare', '--mount', ...(IS_ROOT ? [] : ['--map-root-user'])];

/** Takes the root folder, then a source, a target and a mode for each mount, then `--` and a command. */
const MOUNT = `
root=$1; shift
mount --bind "$root" "$root"
for folder in dev proc; do mount --rbind /$folder "$root/$folder"; done
for folder in bin lib lib64 usr; do
  [ ! -e /$folder ] || set -- /$folder /$folder ro "$@"
done
while [ "$1" != -- ]; do
  [ ! -d "$1" ] || mkdir -p "$root$2"
  mount --rbind "$1" "$root$2"
  mount -o "remount,bind,$3" "$root$2"
  shift 3
done
shift
mount -o remount,bind,ro "$root"
exec "$@"`;

export const canRunPods =
  spawnSync('env', [...UNSHARE, 'mount', '--bind', ROOT, ROOT]).status === 0;

/**
 * Runs commands under a pod's restrictions with no container engine: its user, no capabilities, a
 * read-only root and its volumes. The checkout stands in for the image, and the network is the host's.
 */
export class Pod {
  private readonly root: string;
  private readonly mounts = [ROOT, '/app', 'ro', process.execPath, '/image/node', 'ro'];

  /** `configMaps` holds the files of each ConfigMap that the pod mounts, by name. */
  constructor(
    private readonly sandbox: Sandbox,
    private readonly spec: Manifest,
    private readonly env: Record<string, string>,
    configMaps: Record<string, Record<string, string>> = {},
  ) {
    const folder = mkdtempSync(sandbox.path('pod-'));
    this.root = join(folder, 'root');
    for (const path of ['dev', 'proc', 'image', 'tmp', 'home/node/.waggle'])
      makeFolder(join(this.root, path));
    writeFileSync(join(this.root, 'image/node'), '');
    symlinkSync('/app/bin/waggle', join(this.root, 'image/waggle'));

    for (const { name, mountPath, readOnly } of spec.containers[0].volumeMounts ?? []) {
      const { configMap } = spec.volumes.find((volume: Manifest) => volume.name === name);
      const source = makeFolder(join(folder, 'volumes', name));
      for (const [file, text] of Object.entries(configMaps[configMap?.name] ?? {}))
        writeFileSync(join(source, file), text);
      this.mounts.push(source, mountPath, readOnly || configMap ? 'ro' : 'rw');
    }
  }

  /** Runs the container's own command, after the substitutions that Kubernetes makes in it. */
  start(): Child {
    const { command, args = [] } = this.spec.containers[0];
    const expand = (word: string): string =>
      word.replace(/\$\$|\$\(([^)]*)\)/g, (all, name) =>
        all === '$$' ? '$' : (this.env[name] ?? all),
      );
    return this.exec([...command, ...args].map(expand));
  }

  /** As `kubectl exec -i`, with standard input and output redirected to files outside the pod. */
  exec(command: string[], { from = '/dev/null', to = '' } = {}): Child {
    const { runAsUser: user, runAsGroup: group } = this.spec.securityContext;
    const enter = IS_ROOT
      ? [`--setuid=${user}`, `--setgid=${group}`]
      : [`--map-user=${user}`, `--map-group=${group}`];
    const env = { PATH: '/image:/usr/bin:/bin', HOME: '/home/node', ...this.env };
    const redirect = 'exec < "$1"; [ -z "$2" ] || exec > "$2"; shift 2; exec "$@"';
    return new Child(this.sandbox, [
      ...['sh', '-ec', redirect, 'sh', from, to],
      ...[...UNSHARE, 'sh', '-ec', MOUNT, 'sh', this.root, ...this.mounts, '--'],
      ...['unshare', `--root=${this.root}`, '--wd=/app', ...enter, 'setpriv', '--no-new-privs'],
      ...['env', '-i', ...Object.entries(env).map(([name, value]) => `${name}=${value}`)],
      ...command,
    ]);
  }
}

/** Open to every user, so that only a read-only mount can keep the pod from writing to it. */
function makeFolder(path: string): string {
  mkdirSync(path, { recursive: true });
  chmodSync(path, 0o777);
  return path;
}
