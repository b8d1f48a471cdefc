import type { Runtime } from '@waggle/protocol';
import type { AgentListeners } from '../agent/agent-listeners.ts';
import type { WaggleAgentOptions } from '../agent/options.ts';
import { toJson } from '../to-json.ts';
import { SIGNAL_EVENTS } from '../turns/turn-taker.ts';
import type { RuntimeControl } from './runtime-descriptor.ts';

/**
 * Only what has a listener is advertised. Without one for `config`, a change can only wait for the next turn.
 * @internal
 */
export function runtimeOf(options: WaggleAgentOptions, listeners: AgentListeners): Runtime {
  const { clientType = 'generic', runtimeDescriptor = {} } = options;
  const truthful = (controls: RuntimeControl[] = []): RuntimeControl[] =>
    controls.map((control) =>
      control.liveBehavior === 'immediate' && !listeners.has('config')
        ? { ...control, liveBehavior: 'next_turn' }
        : control,
    );
  const { coreControls, runtimeControls } = runtimeDescriptor;
  const descriptor = {
    ...runtimeDescriptor,
    coreControls: truthful(coreControls),
    runtimeControls: truthful(runtimeControls),
  };
  const signals = [...SIGNAL_EVENTS]
    .filter(([, event]) => listeners.has(event))
    .map(([signal]) => signal);
  return {
    name: clientType,
    descriptorJson: toJson(descriptor, 'The descriptor'),
    signals,
  };
}
