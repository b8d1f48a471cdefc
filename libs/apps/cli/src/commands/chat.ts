import type { Command } from 'commander';
import type { ChatOptions } from '../chat/chat.ts';
import { clientCommand } from '../session.ts';

export function addChatCommand(program: Command): void {
  clientCommand(program, 'chat <agent>', 'talk to an agent; `demo` is one that is built in')
    .option('--thread <name>', 'the conversation (default: the direct one)')
    .action(async (agent: string, options: ChatOptions) =>
      (await import('../chat/chat.ts')).chat(agent, options),
    );
}
