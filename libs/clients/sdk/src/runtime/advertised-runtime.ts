import type { Runtime } from '@waggle/protocol';
import type { AgentListeners } from '../agent/agent-listeners.ts';
import type { WaggleAgentOptions } from '../agent/options.ts';
import { toJson } from '../to-json.ts';
import { SIGNAL_EVENTS } from '../turns/turn-taker.ts';
import type { RuntimeControl } from './runtime-descriptor.ts';

/**
 * Describes the agent to the bus. A signal is advertised only if it has a listener. Without a
 * `config` listener, an `immediate` control is advertised as `next_turn`.
 * @internal
 */
export function advertisedRuntime(options: WaggleAgentOptions, listeners: AgentListeners): Runtime {
  const { clientType = 'generic', runtimeDescriptor = {} } = options;
  const supported = (controls: RuntimeControl[] = []): RuntimeControl[] =>
    controls.map((control) =>
      control.liveBehavior === 'immediate' && !listeners.has('config')
        ? { ...control, liveBehavior: 'next_turn' }
        : control,
    );
  const { coreControls, runtimeControls } = runtimeDescriptor;
  const descriptor = {
    ...runtimeDescriptor,
    coreControls: supported(coreControls),
    runtimeControls: supported(runtimeControls),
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
