const MILLISECONDS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;
const DURATION_PART = /(\d+(?:\.\d+)?)(ms|s|m|h|d)/g;

/** Reads `500ms`, `60s`, `1h30m` or `0` as milliseconds. Any other bare number is ambiguous. */
export function parseDuration(text: string): number | undefined {
  if (text === '0') return 0;
  if (text === '' || text.length > 40 || text.replace(DURATION_PART, '') !== '') return undefined;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(DURATION_PART)) {
    total += Number(amount) * MILLISECONDS[unit as keyof typeof MILLISECONDS];
  }
  return Math.round(total);
}

/** Formats a duration in the largest unit that fits, rounded down. */
export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(MILLISECONDS).find(([, size]) => ms >= size) ?? ['ms', 1];
  return `${Math.floor(ms / size)}${unit}`;
}

const PREFIXES = ['', 'k', 'm', 'g', 't'];

/** Reads `500MB`, `10GiB` or a bare number as bytes. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d{1,15}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?$/.exec(text.toLowerCase());
  if (!match) return undefined;
  const [, amount, prefix = '', binary] = match;
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** PREFIXES.indexOf(prefix));
}

export function formatSize(bytes: number): string {
  const power = Math.min(PREFIXES.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  const unit = power === 0 ? 'B' : `${PREFIXES[power]?.toUpperCase()}iB`;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}`;
}
