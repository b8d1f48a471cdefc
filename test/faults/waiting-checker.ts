import { append } from '@waggle/model';
import type { Findings } from './checker.ts';
import {
  type FinalReply,
  type Observation,
  requestName,
  scriptOf,
  type WaitingHistory,
  type WaitingThread,
} from './waiting-history.ts';

/** By turn and step, the first time that a handler was given the step's result. */
type FirstGiven = Map<string, { value: string; atMs: number }>;

export function checkWaiting(
  { threads, observations, openWaits }: WaitingHistory,
  findings: Findings,
): void {
  const given = checkSteps(observations, findings);
  checkReceived(observations, findings);
  for (const thread of threads) checkThread(thread, given, findings);
  for (const wait of openWaits) findings.lost.push(`${wait} was left hanging`);
}

/** Once a result has been given, every run is given the same, and no later call runs the step. */
function checkSteps(observations: Observation[], findings: Findings): FirstGiven {
  const given: FirstGiven = new Map();
  const keys = new Map<string, string>();
  for (const one of observations.toSorted((a, b) => a.atMs - b.atMs)) {
    if (one.type === 'received') continue;
    const step = `${one.turn} ${one.step}`;
    const first = given.get(step);
    if (one.type === 'ran') {
      if (first) findings.duplicated.push(`${step} ran after its result was given`);
      if ((keys.get(step) ?? one.key) !== one.key) findings.duplicated.push(`${step} had two keys`);
      keys.set(step, one.key);
    } else if (!first) given.set(step, one);
    else if (first.value !== one.value)
      findings.duplicated.push(`${step} gave ${first.value}, and then ${one.value}`);
  }
  return given;
}

/** A message may be handed out again, but a question or an approval is only ever one message. */
function checkReceived(observations: Observation[], findings: Findings): void {
  const ids = new Map<string, string[]>();
  for (const one of observations) if (one.type === 'received') append(ids, one.turn, one.messageId);
  for (const [name, all] of ids)
    if (new Set(all).size > 1) findings.duplicated.push(`${name} was sent twice`);
}

function checkThread(
  { thread, requested, replies, sends }: WaitingThread,
  given: FirstGiven,
  findings: Findings,
): void {
  const repliesTo = new Map<string, FinalReply[]>();
  for (const reply of replies) append(repliesTo, reply.request, reply);
  const copies = new Map<string, number>();
  for (const text of sends) copies.set(text, (copies.get(text) ?? 0) + 1);
  for (const [text, count] of copies)
    if (count > 1) findings.duplicated.push(`${text} was sent twice`);

  let highest = -1;
  for (const { request, turns } of replies) {
    const number = Number(request.split('/')[1]);
    if (number < highest) findings.reordered.push(`${request} was answered after ${highest}`);
    highest = Math.max(highest, number);
    if (turns !== number + 1)
      findings[turns > number ? 'duplicated' : 'lost'].push(
        `${request} is turn ${number + 1}, and its session counted ${turns}`,
      );
  }

  for (let number = 0; number < Math.max(requested, highest + 1); number++) {
    const request = requestName(thread, number);
    const { isSilent, needsDetail } = scriptOf(request);
    if (isSilent) continue;
    const [reply, second] = repliesTo.get(request) ?? [];
    if (second) findings.duplicated.push(`${request} has two final replies`);
    if (!reply) {
      findings.lost.push(`${request} has no final reply`);
      continue;
    }
    findings.lost.push(...wrongValues(reply, given));
    for (const kind of ['first note', 'second note', ...(needsDetail ? ['which'] : [])])
      if (!copies.has(`${kind} ${request}`)) findings.lost.push(`${kind} ${request} is not stored`);
  }
}

/**
 * Compares a reply with its request's script and with what handlers were given. A backup can hold a
 * result that was stored while it was being made, which no observation for that backup shows.
 */
function wrongValues({ request, values }: FinalReply, given: FirstGiven): string[] {
  const { questions, decision, needsDetail } = scriptOf(request);
  const expected = new Map<string, string | undefined>();
  for (const step of ['plan', 'winner', 'first note', 'second note', 'finish'])
    expected.set(step, given.get(`${request} ${step}`)?.value ?? values[step]);
  for (const [i, question] of questions.entries()) {
    const work = given.get(`${question} work`)?.value ?? values[`answer ${i}`]?.split(' ')[1];
    expected.set(`answer ${i}`, `${question} ${work}`);
  }
  expected.set(
    'decision',
    decision === 'ignore' ? 'false null' : `${decision === 'approve'} customer ${request}`,
  );
  if (needsDetail) expected.set('detail', `detail of ${request}`);
  return [...expected]
    .filter(([step, value]) => value === undefined || values[step] !== value)
    .map(
      ([step, value]) => `${request} replied with ${values[step]} for ${step}, and not ${value}`,
    );
}
