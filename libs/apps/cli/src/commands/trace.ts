import { apiTrace, apiTree } from '@waggle/api';
import type { Command } from 'commander';
import { toJson } from '../output/json.ts';
import { collect, print, report } from '../output/print.ts';
import { traceText } from '../output/trace-view.ts';
import { treeText } from '../output/tree-view.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addTraceCommand(program: Command): void {
  clientCommand(program, 'trace <id>', 'say what became of a message, and why')
    .option('--tree', 'show everything that it set off')
    .action((id: string, options: SessionOptions & { tree?: boolean }) =>
      options.tree ? traceTree(id, options) : trace(id, options),
    );
}

async function trace(id: string, options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  const traced = await client.bus.trace({ id });
  await report(options, apiTrace(traced), () => traceText(traced));
}

async function traceTree(id: string, options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  const responses = client.waiting.traceTree({ id });
  if (options.json) return print(toJson(await apiTree(responses)));
  const pages = await collect(responses, (page) => [page]);
  const nodes = pages.flatMap((page) => page.nodes);
  const truncated = pages.some((page) => page.truncated);
  await print(`${treeText(nodes, truncated)}\n`);
}
