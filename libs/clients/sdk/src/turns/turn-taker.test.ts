import { Message, Signal, Turn, TurnAction } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { LeasedTurn } from '../../../client/src/turn-lease.ts';
import { AgentListeners } from '../agent/agent-listeners.ts';
import { TurnTaker } from './turn-taker.ts';

test('an interrupt that overtakes its turn still stops it, and is reported once', async () => {
  const heard = [];
  const listeners = new AgentListeners();
  for (const event of ['message', 'interrupt']) listeners.add(event, () => heard.push(event));
  const contexts = { receive: () => undefined, fetch: async () => undefined };
  const taker = new TurnTaker({ agent: {}, options: {}, contexts }, listeners, undefined);
  const connection = { update: async ({ action }) => void heard.push(action) };
  const turn = new LeasedTurn(
    Turn.create({ id: 't', messages: [Message.create({ sender: 'ann' })] }),
    connection,
    0,
  );

  await taker.handleSignal('c', { signal: Signal.INTERRUPT, turnId: 't', droppedMessageIds: [] });
  expect(heard).toEqual([]);
  await taker.take(turn);
  expect([turn.isLost, heard]).toEqual([true, ['interrupt', TurnAction.RELEASE]]);
});
