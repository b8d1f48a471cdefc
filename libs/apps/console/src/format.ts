export function duration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${Number((ms / 1000).toFixed(ms < 10_000 ? 1 : 0))} s`;
  if (ms < 3_600_000) return `${Math.floor(ms / 60_000)} min`;
  return ms < 86_400_000 ? `${Math.floor(ms / 3_600_000)} h` : `${Math.floor(ms / 86_400_000)} d`;
}

export function ago(time: string): string {
  const ms = Date.now() - Date.parse(time);
  return ms < 10_000 ? 'just now' : `${duration(ms)} ago`;
}

export function fromNow(time: string): string {
  const ms = Date.parse(time) - Date.now();
  return ms < 1000 ? 'now' : `in ${duration(ms)}`;
}

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export const count = (value: number): string => value.toLocaleString('en');
export const percent = (share: number): string => `${Math.round(100 * share)}%`;

export function names(all: string[], most = 4): string {
  return (
    all.slice(0, most).join(', ') + (all.length > most ? ` and ${all.length - most} more` : '')
  );
}
