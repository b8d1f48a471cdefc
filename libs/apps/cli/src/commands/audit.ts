import { isoTime } from '@waggle/api';
import { groundName, stageName } from '@waggle/model';
import { Stage } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import { count, duration } from '../input/flags.ts';
import { collect, report } from '../output/print.ts';
import { safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

const VERDICTS = {
  accepted: Stage.QUEUED,
  held: Stage.HELD,
  rejected: Stage.REJECTED,
  expired: Stage.EXPIRED,
};

interface Options extends SessionOptions {
  since?: number;
  limit?: number;
  verdict?: keyof typeof VERDICTS;
  handle?: string;
}

export function addAuditCommand(program: Command): void {
  clientCommand(program, 'audit', 'list the latest verdicts on your messages, and why')
    .option('--since <duration>', 'only this far back', duration)
    .option('--limit <count>', 'at most this many (default: 100)', count)
    .addOption(new Option('--verdict <verdict>', 'only these').choices(Object.keys(VERDICTS)))
    .option('--handle <handle>', 'only from or to this one')
    .action(audit);
}

async function audit({ since, limit, verdict, handle, ...options }: Options): Promise<void> {
  const { client } = await openSession(options);
  const request = {
    sinceMs: since ? Date.now() - since : 0,
    limit,
    handle,
    verdict: verdict && VERDICTS[verdict],
  };
  const json = (await collect(client.review.audit(request), (page) => page.records)).map(
    (record) => ({
      id: record.id,
      at: isoTime(record.atMs),
      from: record.sender,
      to: record.recipient,
      verdict: record.verdict === Stage.QUEUED ? 'accepted' : stageName(record.verdict),
      // The ground is the reason as a fixed code, and `reason` is its text.
      ground: record.ground ? groundName(record.ground) : null,
      reason: record.reason,
      trust: record.trust ?? null,
      redacted: record.redacted,
    }),
  );
  await report(options, json, () => {
    const rows = json.map((one) =>
      [
        one.at,
        one.id,
        `${one.from} → ${one.to}`,
        one.verdict,
        String(one.trust?.score ?? ''),
        [one.reason, one.redacted.length > 0 && `Redacted: ${one.redacted.join(', ')}.`]
          .filter(Boolean)
          .join(' '),
      ].map(safeLine),
    );
    return rows.length > 0
      ? table(rows, ['TIME', 'ID', 'MESSAGE', 'VERDICT', 'TRUST', 'REASON'])
      : 'No verdicts.';
  });
}
