/** Builds the messages that a round sends to its voters and its opener. */
import { apiRound } from '@waggle/api';
import { Priority, type Round, type Seats, type StoredJob } from '@waggle/protocol';
import type { OrderContext } from '../job.ts';
import { postJobMessage } from '../post-job-message.ts';
import { emergencyNames } from './result.ts';

/** Keeps a message's context within its size limit. The round itself lists every voter. */
const MAX_LISTED_VOTERS = 20;

export function inviteVoters(
  job: StoredJob,
  round: Round,
  voters: string[],
  context: OrderContext,
): void {
  const to = voters.filter((voter) => voter !== job.starter);
  if (to.length === 0) return;
  const { id, topic, schema, deadline } = apiRound(round);
  const features = schema.entries.map(([name]) => name);
  const body = `${topic && `${topic}\n\n`}Features: ${features.join(', ')}\nVote by ${deadline}, with: waggle round vote ${id} FEATURE…\n`;
  const contextJson = JSON.stringify({
    round: { id, topic, deadline, features, schemaVersion: schema.version },
  });
  postJobMessage(
    job,
    'round',
    { serial: 1 },
    {
      asStarter: true,
      to,
      subject: `Vote: ${topic || id}`,
      body,
      contextJson,
      kind: 'todo',
      labels: ['round', 'round:open'],
    },
    context,
  );
}

export function postDecision(job: StoredJob, round: Round, context: OrderContext): void {
  const {
    id,
    topic,
    decision,
    reason,
    score,
    seats,
    voted,
    quorum,
    features: all,
    ...rest
  } = apiRound(round);
  const features = all.filter(({ bit }) => bit >= 0);
  const [emergencies, absent, late, stale] = [
    rest.emergencies.slice(0, MAX_LISTED_VOTERS),
    ...[rest.absent, rest.late, rest.stale].map((list) => list.slice(0, MAX_LISTED_VOTERS)),
  ];
  const who = (label: string, groups: Seats[]): string[] =>
    groups.length > 0
      ? [
          `${label}: ${groups
            .slice(0, MAX_LISTED_VOTERS)
            .map(({ voter, count }) => (count > 1 ? `${voter} (${count} seats)` : voter))
            .join(', ')}`,
        ]
      : [];
  const lines = [
    `${decision}. ${reason}`,
    ...features.map(
      ({ name, support, weight, counted }) =>
        `${name}: ${Math.round(100 * support)}% support, weight ${weight}${counted ? '' : ', not counted'}`,
    ),
    ...who('Absent', rest.absent),
    ...who('Late', rest.late),
    ...who('Stale', rest.stale),
  ];
  const message = {
    to: [job.starter],
    subject: `${decision}: ${topic || id}`,
    body: `${lines.join('\n')}\n`,
    kind: 'decision',
    labels: ['round', `round:${decision?.toLowerCase()}`],
    contextJson: JSON.stringify({
      round: {
        id,
        topic,
        decision,
        reason,
        score,
        seats,
        voted,
        quorum,
        features,
        emergencies,
        absent,
        late,
        stale,
      },
    }),
  };
  postJobMessage(job, 'round', { serial: 2 }, message, context);
}

/**
 * Tells the opener of an emergency that came after the round closed. The decision does not change,
 * since the opener may have acted on it.
 */
export function warnOfLateEmergency(
  job: StoredJob,
  round: Round,
  voter: string,
  bits: number,
  context: OrderContext,
): void {
  const features = emergencyNames(round, bits);
  const message = {
    to: [job.starter],
    subject: `A late emergency: ${round.topic || round.id}`,
    body: `${voter} raised ${features.join(' and ')} after round ${round.id} had closed. It was not counted.\n`,
    priority: Priority.URGENT,
    kind: 'todo',
    labels: ['round', 'emergency'],
    contextJson: JSON.stringify({ round: { id: round.id, lateEmergency: { voter, features } } }),
  };
  postJobMessage(job, 'round', { key: `late ${voter} ${bits}` }, message, context);
}
