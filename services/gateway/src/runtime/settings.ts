import { checkLimit, LIMITS, parseHandle, WaggleError } from '@waggle/model';
import {
  type ConfigureRequest,
  type ConfigureResponse,
  type ConfirmSettingsRequest,
  type ConfirmSettingsResponse,
  type GetRuntimeRequest,
  type GetRuntimeResponse,
  type Principal,
  type PublishRuntimeRequest,
  type PublishRuntimeResponse,
  Runtime,
  type Settings,
  Signal,
  StoredSettings,
} from '@waggle/protocol';
import { unknownHandle } from '../access/handles.ts';
import { requireMember } from '../conversations/membership.ts';
import type { Dependencies } from '../dependencies.ts';
import { choose, effective } from './choices.ts';
import { type Control, controlsOf, parseDescriptor } from './descriptor.ts';

/** A key may not hold the `~` of a principal's id. */
const keyOf = (agent: string, conversation = 'runtime'): string =>
  `${agent.replace('~', '=')}.${conversation}`;

export async function publishRuntime(
  { runtime: store }: Pick<Dependencies, 'runtime'>,
  caller: Principal,
  { runtime = Runtime.create() }: PublishRuntimeRequest,
): Promise<PublishRuntimeResponse> {
  checkLimit(
    "The runtime's name",
    runtime.name.length,
    LIMITS.labelLength,
    'characters',
    'Shorten it.',
  );
  const value = {
    name: runtime.name,
    descriptorJson: JSON.stringify(parseDescriptor(runtime.descriptorJson)),
    signals: [Signal.INTERRUPT, Signal.STOP_AND_DROP, Signal.NEW_SESSION].filter((signal) =>
      runtime.signals.includes(signal),
    ),
  };
  await store.runtimes.update(keyOf(caller.id), (now) =>
    JSON.stringify(now) === JSON.stringify(value) ? undefined : value,
  );
  return {};
}

export async function getRuntime(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'runtime'>,
  caller: Principal,
  { agent: handle, conversationId }: GetRuntimeRequest,
): Promise<GetRuntimeResponse> {
  const { id } =
    handle && parseHandle(handle) !== caller.handle ? await ownAgent(deps, caller, handle) : caller;
  const { runtime, controls } = await runtimeOf(deps, id);
  if (!conversationId) return { runtime, settings: undefined };
  await requireMember(deps, id, conversationId);
  const { value = StoredSettings.create() } = await deps.runtime.settings.get(
    keyOf(id, conversationId),
  );
  return { runtime, settings: effective(controls, value) };
}

export async function configure(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'events' | 'runtime'>,
  caller: Principal,
  { agent: handle, conversationId, values }: ConfigureRequest,
): Promise<ConfigureResponse> {
  const { id } = await ownAgent(deps, caller, handle);
  await requireMember(deps, id, conversationId);
  const { controls } = await runtimeOf(deps, id);
  const settings = effective(
    controls,
    await change(deps, id, conversationId, (stored) => choose(controls, stored, values)),
  );

  const now = settings.pending.filter((changed) =>
    controls.some((c) => c.id === changed && c.liveBehavior === 'immediate'),
  );
  if (now.length > 0) {
    const pushed = {
      ...settings,
      values: new Map([...settings.values].filter(([control]) => now.includes(control))),
    };
    deps.events.publish({
      principals: [id],
      event: { conversationId, what: { $case: 'configured', value: pushed } },
    });
  }
  return { settings };
}

export async function confirmSettings(
  deps: Pick<Dependencies, 'bus' | 'dispatch' | 'runtime'>,
  caller: Principal,
  { conversationId, values }: ConfirmSettingsRequest,
): Promise<ConfirmSettingsResponse> {
  await requireMember(deps, caller.id, conversationId);
  await change(deps, caller.id, conversationId, (stored) => ({
    ...stored,
    // A value that has changed again since is still pending.
    pending: stored.pending.filter((id) => values.get(id) !== stored.values.get(id)),
  }));
  return {};
}

/**
 * For a runtime that does not call `beginTurn`. With `applied` it confirms the values that were
 * pushed to it, and without it takes up its settings as at the start of a turn.
 */
export async function syncSettings(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'runtime'>,
  caller: Principal,
  conversationId: string,
  applied: Map<string, string> | undefined,
): Promise<Settings | undefined> {
  await requireMember(deps, caller.id, conversationId);
  if (!applied) return settingsForTurn(deps, caller.id, conversationId);
  await confirmSettings(deps, caller, { conversationId, values: applied });
  return (await getRuntime(deps, caller, { agent: '', conversationId })).settings;
}

/** Returns the settings for a turn. This marks the session started, and pending choices applied. */
export async function settingsForTurn(
  deps: Pick<Dependencies, 'runtime'>,
  agent: string,
  conversation: string,
): Promise<Settings> {
  const [{ controls }, stored] = await Promise.all([
    runtimeOf(deps, agent),
    change(deps, agent, conversation, (now) =>
      now.started && now.pending.length === 0 ? undefined : { ...now, started: true, pending: [] },
    ),
  ]);
  return effective(controls, stored);
}

export async function clearSettings(
  deps: Pick<Dependencies, 'runtime'>,
  agent: string,
  conversation: string,
): Promise<void> {
  await change(deps, agent, conversation, (now) =>
    now.started || now.values.size > 0 ? StoredSettings.create() : undefined,
  );
}

export async function ownAgent(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  typed: string,
): Promise<Principal> {
  const handle = parseHandle(typed);
  if (!directory.byHandle(handle)) await directory.refresh();
  const agent = directory.byHandle(handle);
  if (!agent) throw unknownHandle(directory, caller, handle);
  if (agent.owner === caller.id) return agent;
  throw new WaggleError('forbidden', `Only the owner of ${handle} can do that.`);
}

async function runtimeOf(
  deps: Pick<Dependencies, 'runtime'>,
  agent: string,
): Promise<{ runtime: Runtime; controls: Control[] }> {
  const { value: runtime = Runtime.create() } = await deps.runtime.runtimes.get(keyOf(agent));
  return { runtime, controls: controlsOf(parseDescriptor(runtime.descriptorJson)) };
}

async function change(
  deps: Pick<Dependencies, 'runtime'>,
  agent: string,
  conversation: string,
  edit: (stored: StoredSettings) => StoredSettings | undefined,
): Promise<StoredSettings> {
  const { value } = await deps.runtime.settings.update(keyOf(agent, conversation), (now) =>
    edit(now ?? StoredSettings.create()),
  );
  return value ?? StoredSettings.create();
}
