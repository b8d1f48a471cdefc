import { statSync } from 'node:fs';
import type { ApiStanding } from '@waggle/api';
import { Home } from '@waggle/home';
import { formatDuration, formatSize, messageOf } from '@waggle/model';
import type { DiagnoseResponse, PartitionHealth } from '@waggle/protocol';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { paint, plural, safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { whoRows } from './who.ts';

interface Check {
  name: string;
  status: 'ok' | 'warn' | 'fail';
  detail: string;
}

const COLOURS = { ok: 'green', warn: 'yellow', fail: 'red' } as const;
const MAX_NAMED_AGENTS = 5;

export function addDoctorCommand(program: Command): void {
  clientCommand(program, 'doctor', 'check the bus, and exit 1 if something is wrong').action(
    doctor,
  );
}

async function doctor(options: SessionOptions): Promise<void> {
  const home = Home.from(process.env);
  const checks = [checkHome(home), await checkConfig(home)];
  try {
    const { client } = await openSession(options);
    const cluster = await client.operator.diagnose();
    const services = [checkService('dispatch', cluster), checkService('delivery', cluster)];
    const others = [checkService('ingest', cluster), checkService('coordinator', cluster)];
    checks.push(
      {
        name: 'gateway',
        status: 'ok',
        detail: `${client.target}, on nats-server ${cluster.brokerVersion}`,
      },
      ...services,
      // Agents can still talk without ingest and the coordinator, so their absence is only a
      // warning.
      ...others.map(
        (check): Check => (check.status === 'ok' ? check : { ...check, status: 'warn' }),
      ),
      checkStore(cluster),
    );
    for (const { broker, problem } of cluster.brokerProblems)
      checks.push({ name: 'broker', status: 'warn', detail: `${broker}: ${problem}` });
    if (cluster.redisConfigured) checks.push(checkRedis(cluster));
    if (services[1]?.status === 'ok' && !cluster.diskFull) {
      const rows = await whoRows(client);
      checks.push(checkBacklog(rows), checkDeadLetters(rows, cluster));
    }
  } catch (error) {
    checks.push({ name: 'server', status: 'fail', detail: messageOf(error) });
  }

  const ok = checks.every(({ status }) => status !== 'fail');
  await report(options, { ok, checks }, () =>
    table(
      checks.map(({ name, status, detail }) => [
        paint(COLOURS[status], status),
        name,
        safeLine(detail),
      ]),
    ),
  );
  if (!ok) process.exitCode = 1;
}

function checkHome({ root }: Home): Check {
  const mode =
    process.platform === 'win32' ? 0 : (statSync(root, { throwIfNoEntry: false })?.mode ?? 0);
  if ((mode & 0o077) === 0) return { name: 'home', status: 'ok', detail: root };
  return {
    name: 'home',
    status: 'warn',
    detail: `Other users can enter ${root}. Run \`chmod 700\` on it.`,
  };
}

async function checkConfig(home: Home): Promise<Check> {
  const { loadConfig } = await import('@waggle/config');
  const { channelDefinitions } = await import('../channel-definitions.ts');
  try {
    loadConfig({ file: home.configFile(process.env), env: process.env, channelDefinitions });
    return { name: 'configuration', status: 'ok', detail: 'valid' };
  } catch (error) {
    return { name: 'configuration', status: 'fail', detail: messageOf(error) };
  }
}

function checkService(
  name: Exclude<keyof PartitionHealth, 'partition'>,
  { partitions }: DiagnoseResponse,
): Check {
  const down = partitions.filter((health) => !health[name]).map(({ partition }) => partition);
  if (down.length === 0)
    return { name, status: 'ok', detail: `${plural(partitions.length, 'partition')} served` };
  const detail = `Nothing answers for partition ${down.join(', ')}. Start \`waggle serve ${name}\`, or read its log.`;
  return { name, status: 'fail', detail };
}

function checkStore({ storeBytes, storeLimitBytes, storeFull, diskFull }: DiagnoseResponse): Check {
  const name = 'store';
  if (diskFull) {
    const detail =
      "The broker's disk is full, so nothing is stored or delivered. Free some space on it.";
    return { name, status: 'fail', detail };
  }
  const used = `${formatSize(storeBytes)} used${storeLimitBytes ? ` of ${formatSize(storeLimitBytes)}` : ''}`;
  const fix = 'Raise maxStore, free some disk, or shorten retention.';
  if (storeFull)
    return { name, status: 'fail', detail: `Full, so sends are refused (${used}). ${fix}` };
  if (!storeLimitBytes)
    return { name, status: 'warn', detail: `${used}, with no limit known. Set maxStore.` };
  if (storeBytes > 0.8 * storeLimitBytes)
    return { name, status: 'warn', detail: `${used}. ${fix}` };
  return { name, status: 'ok', detail: used };
}

function checkRedis({ redisConnected, redisProblem }: DiagnoseResponse): Check {
  if (redisConnected) return { name: 'redis', status: 'ok', detail: 'connected' };
  return {
    name: 'redis',
    status: 'warn',
    detail: `${redisProblem || 'Unreachable.'} Messages flow, but limits, presence and sessions are local to each replica.`,
  };
}

function checkBacklog(rows: ApiStanding[]): Check {
  const name = 'backlog';
  // A backlog has no age if all of it is behind parked turns, which need no listener.
  const unattended = rows
    .filter((row) => row.backlogAgeMs !== null && !row.active)
    .sort((a, b) => b.backlog - a.backlog);
  const [worst] = unattended;
  if (!worst) {
    return { name, status: 'ok', detail: `${plural(sum(rows, 'backlog'), 'message')} waiting` };
  }
  const named = unattended
    .slice(0, MAX_NAMED_AGENTS)
    .map((row) => `${row.handle} (${row.backlog}, for ${formatDuration(row.backlogAgeMs ?? 0)})`);
  const more =
    unattended.length > MAX_NAMED_AGENTS ? ` and ${unattended.length - MAX_NAMED_AGENTS} more` : '';
  const fix = `Start the agent, or run \`waggle drain --me ${worst.handle}\`.`;
  return {
    name,
    status: 'warn',
    detail: `Messages wait with no listener for ${named.join(', ')}${more}. ${fix}`,
  };
}

function checkDeadLetters(rows: ApiStanding[], { unreadableRecords }: DiagnoseResponse): Check {
  const name = 'dead letters';
  const count = sum(rows, 'deadLetters') + unreadableRecords;
  if (count === 0) return { name, status: 'ok', detail: 'none' };
  return { name, status: 'warn', detail: `${count}. \`waggle dlq list\` says why.` };
}

function sum(rows: ApiStanding[], key: 'backlog' | 'deadLetters'): number {
  return rows.reduce((total, row) => total + row[key], 0);
}
