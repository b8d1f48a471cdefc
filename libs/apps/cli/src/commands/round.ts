import {
  type ApiRound,
  apiRound,
  apiSchema,
  type NewRound,
  openRoundRequest,
  SCORINGS,
  STALE_POLICIES,
} from '@waggle/api';
import type { Client } from '@waggle/client';
import { quote, WaggleError } from '@waggle/model';
import { Round } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import { follow } from '../follow.ts';
import { commaList, count, duration, share, weightList, withListing } from '../input/flags.ts';
import { print, report } from '../output/print.ts';
import { noteText, roundText } from '../output/round-view.ts';
import { ago, plural, safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface OpenOptions
  extends SessionOptions,
    Pick<NewRound, 'topic' | 'schema' | 'features' | 'liveOnly'> {
  voters: string[];
  quorum?: string;
  deadline?: number;
  scoring?: (typeof SCORINGS)[number];
  minSupport?: number;
  executeAt?: number;
  synthesizeAt?: number;
  weights?: Record<string, number>;
  stale?: NewRound['stalePolicy'];
  key?: string;
  wait?: boolean;
}

export function addRoundCommands(program: Command): void {
  const round = program.command('round').description('decide by vote');
  clientCommand(round, 'open', 'open a round, and tell its voters')
    .requiredOption('--voters <handles>', 'separated by commas; HANDLE:N holds N seats', commaList)
    .option('--schema <name>', 'a stored schema')
    .option(
      '--features <names>',
      'or the features, separated by commas; EMERGENCY_… vetoes',
      commaList,
    )
    .option('--topic <text>', 'what is being decided')
    .option('--quorum <seats>', 'a number, or a share such as 60% (default: more than half)')
    .option(
      '--deadline <duration>',
      'when it closes, if not all have voted (default: 30s)',
      duration,
    )
    .addOption(
      new Option('--scoring <name>', 'how votes become a decision (default: consensus)').choices(
        SCORINGS,
      ),
    )
    .option('--min-support <share>', 'what a feature needs in order to count (default: 0.5)', share)
    .option('--execute-at <score>', 'the score for EXECUTE (default: 0.55)', share)
    .option('--synthesize-at <score>', 'the score for SYNTHESIZE (default: 0.4)', share)
    .option(
      '--weights <weights>',
      "NAME=N, separated by commas, in place of the schema's",
      weightList,
    )
    .addOption(
      new Option('--stale <policy>', 'for a vote under another schema (default: drop)').choices(
        STALE_POLICIES,
      ),
    )
    .option('--live-only', 'tell only the voters that are connected, and send no messages')
    .option('--key <key>', 'makes a retry harmless')
    .option('--wait', 'show notes as they come, and then the decision')
    .action(open);
  clientCommand(round, 'vote <id> [features...]', 'vote for these features; with none, for nothing')
    .option('--features <names>', 'the same, separated by commas', commaList)
    .option('--seats <numbers>', 'only for these of your seats (default: all)', (text) =>
      commaList(text).map((seat) => count(seat.trim())),
    )
    .option('--note <text>', 'your reasoning, for listeners')
    .action(vote);
  clientCommand(round, 'peek <id>', 'see where it stands, without closing it').action(show);
  clientCommand(round, 'show <id>', 'show a round, and why it decided as it did')
    .option('--wait', 'show notes as they come, and then the decision')
    .action(show);
  withListing(clientCommand(round, 'list', 'list the newest rounds')).action(list);
}

async function open(options: OpenOptions): Promise<void> {
  const { topic, schema, features, deadline, liveOnly, scoring, minSupport, weights } = options;
  const voters = options.voters.map((text) => {
    const [handle = '', seats = '1'] = text.split(':');
    return { handle, seats: Number(seats) };
  });
  const arbiter = {
    scoring,
    minSupport,
    weights,
    executeThreshold: options.executeAt,
    synthesizeThreshold: options.synthesizeAt,
  };
  const quorum =
    options.quorum === undefined
      ? undefined
      : seatsFor(
          options.quorum,
          voters.reduce((sum, { seats }) => sum + seats, 0),
        );
  const request = openRoundRequest({
    topic,
    schema,
    features: features?.map((name) => name.trim()),
    deadline,
    liveOnly,
    voters,
    arbiter,
    quorum,
    stalePolicy: options.stale,
  });
  const { client } = await openSession(options);
  const { round = Round.create() } = await client.rounds.openRound({
    ...request,
    idempotencyKey: options.key,
  });
  if (options.wait && !options.json) await print(`Opened round ${round.id}.\n`);
  await display(client, round, options);
}

function seatsFor(quorum: string, seats: number): number {
  const [, amount, percent] = /^(\d+(?:\.\d+)?)(%?)$/.exec(quorum) ?? [];
  if (!amount)
    throw new WaggleError(
      'invalid_input',
      `--quorum is ${quote(quorum)}. Give a number of seats, or a share such as 60%.`,
    );
  return percent ? Math.ceil((seats * Number(amount)) / 100) : Number(amount);
}

async function vote(
  roundId: string,
  named: string[],
  options: SessionOptions & { features?: string[]; seats?: number[]; note?: string },
): Promise<void> {
  const features = [...named, ...(options.features ?? [])]
    .flatMap((text) => commaList(text))
    .map((name) => name.trim());
  const { seats = [] } = options;
  const { client } = await openSession(options);
  const { schema, ...counts } = await client.rounds.vote({
    roundId,
    ballots: [{ features, seats }],
    note: options.note,
  });
  await report(
    options,
    { round: roundId, ...counts, schema: schema ? apiSchema(schema) : null },
    () => `Counted ${plural(counts.counted, 'vote')}.`,
  );
  if (counts.late > 0)
    throw new WaggleError(
      'failed_precondition',
      `The round had closed, so ${plural(counts.late, 'vote')} came too late.`,
    );
}

async function show(id: string, options: SessionOptions & { wait?: boolean }): Promise<void> {
  const { client } = await openSession(options);
  await display(client, (await client.rounds.getRound({ id })).round ?? Round.create(), options);
}

async function display(
  client: Client,
  given: Round,
  options: SessionOptions & { wait?: boolean },
): Promise<void> {
  let round = apiRound(given);
  const notes: ApiRound['notes'] = options.wait ? [] : round.notes;
  const watch = (signal?: AbortSignal) =>
    client.rounds.watchRound({ id: given.id, afterNote: notes.at(-1)?.number }, signal);
  for await (const update of options.wait ? follow(watch, 0, 'The round') : []) {
    round = apiRound(update.round ?? given);
    notes.push(...round.notes);
    if (!options.json) await print(round.notes.map((note) => `${noteText(note)}\n`).join(''));
  }
  await report(options, { ...round, notes }, () =>
    roundText({ ...round, notes: options.wait ? [] : notes }),
  );
}

async function list(options: SessionOptions & { limit?: number; open?: boolean }): Promise<void> {
  const { client } = await openSession(options);
  const rounds = (
    await client.rounds.listRounds({ limit: options.limit, onlyOpen: options.open })
  ).rounds.map(apiRound);
  await report(options, rounds, () => {
    const rows = rounds.map((one) => [
      one.id,
      one.decision ?? 'open',
      `${one.voted}/${one.seats}`,
      one.opener,
      ago(Date.parse(one.created)),
      safeLine(one.topic.slice(0, 60)),
    ]);
    return rows.length > 0
      ? table(rows, ['ID', 'DECISION', 'VOTED', 'OPENER', 'OPENED', 'TOPIC'])
      : 'No rounds. Open one with `waggle round open`.';
  });
}
