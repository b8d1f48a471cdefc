import { append } from '@waggle/model';
import type { Exchange, History, TurnRecord } from './history.ts';

/** Each entry describes one breach. */
export interface Findings {
  /** Acknowledged, and then never handled or not stored. */
  readonly lost: string[];
  /** Stored twice, handed out after it was confirmed as handled, or leased to two at once. */
  readonly duplicated: string[];
  /** Stored out of the order of sending, or handed out before an earlier one had been. */
  readonly reordered: string[];
}

export const noFindings = (): Findings => ({ lost: [], duplicated: [], reordered: [] });

export function addFindings(findings: Findings, more: Findings, prefix = ''): void {
  for (const kind of ['lost', 'duplicated', 'reordered'] as const)
    for (const finding of more[kind]) findings[kind].push(prefix + finding);
}

export function check({ sends, turns, stored }: History): Findings {
  const findings = noFindings();
  const byThread = new Map<string, TurnRecord[]>();
  for (const turn of turns.toSorted((a, b) => a.startMs - b.startMs))
    append(byThread, turn.thread, turn);

  const kept = new Map<string, Set<number>>();
  for (const [thread, numbers] of stored) {
    const seen = new Set<number>();
    let highest = -1;
    for (const number of numbers) {
      if (seen.has(number)) findings.duplicated.push(`${thread} stores ${number} twice`);
      else if (number < highest)
        findings.reordered.push(`${thread} stores ${number} after ${highest}`);
      seen.add(number);
      highest = Math.max(highest, number);
    }
    kept.set(thread, seen);
  }

  const handled = new Map<string, Set<number>>();
  for (const [thread, own] of byThread) {
    handled.set(thread, checkTurns(thread, own, [...(kept.get(thread) ?? [])], findings));
  }
  for (const { thread, number, acknowledged } of sends) {
    if (!acknowledged) continue;
    if (!kept.get(thread)?.has(number)) findings.lost.push(`${thread} does not store ${number}`);
    else if (!handled.get(thread)?.has(number))
      findings.lost.push(`${thread} never handed out ${number}`);
  }
  return findings;
}

/** Every question is covered by exactly one final reply, in order. */
export function checkReplies(exchanges: Exchange[], findings: Findings): void {
  for (const { thread, asked, refused = [], replies, wrongHistories = [] } of exchanges) {
    for (const problem of wrongHistories) findings.lost.push(`${thread}: ${problem}`);
    const answered = new Set<number>();
    let highest = -1;
    for (const number of replies.flat()) {
      if (answered.has(number))
        findings.duplicated.push(`${thread} has two final replies to ${number}`);
      else if (number < highest)
        findings.reordered.push(`${thread} answers ${number} after ${highest}`);
      answered.add(number);
      highest = Math.max(highest, number);
    }
    for (let number = 0; number < asked; number++) {
      if (!answered.has(number) && !refused.includes(number))
        findings.lost.push(`${thread} has no final reply to ${number}`);
    }
  }
}

/** Returns what was handed out. */
function checkTurns(
  thread: string,
  turns: TurnRecord[],
  log: number[],
  findings: Findings,
): Set<number> {
  const places = new Map(log.map((number, place) => [number, place]));
  const given = new Set<number>();
  const confirmedAt = new Map<number, number>();
  let leasedUntil = 0;
  let floor = 0;
  for (const { numbers, startMs, endMs, confirmedMs = Number.POSITIVE_INFINITY } of turns) {
    if (startMs < leasedUntil)
      findings.duplicated.push(`${thread} had two valid leases, at ${numbers[0]}`);
    leasedUntil = Math.max(leasedUntil, endMs);

    // A turn may repeat the one before, but it never skips a message and never goes further back.
    const first = places.get(numbers[0] ?? -1) ?? -1;
    const contiguous = numbers.every((number, i) => places.get(number) === first + i);
    if (!contiguous || first < floor || first > given.size) {
      findings.reordered.push(`${thread} handed out ${numbers.join()} out of turn`);
    }
    floor = Math.max(floor, first);
    for (const number of numbers) {
      const confirmed = confirmedAt.get(number) ?? Number.POSITIVE_INFINITY;
      if (confirmed < startMs)
        findings.duplicated.push(`${thread} handed out ${number} after it was handled`);
      confirmedAt.set(number, Math.min(confirmed, confirmedMs));
      given.add(number);
    }
  }
  return given;
}
