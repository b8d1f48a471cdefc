import { BUCKETS, Bucket, type Bus } from '@waggle/bus';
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
import { requireSeat } from '../conversations/membership.ts';
import type { Gateway } from '../dependencies.ts';
import { choose, effective } from './choices.ts';
import { type Control, controlsOf, parseDescriptor } from './descriptor.ts';

export interface RuntimeStore {
  readonly runtimes: Bucket<Runtime>;
  readonly settings: Bucket<StoredSettings>;
}

export async function openRuntimeStore(bus: Bus): Promise<RuntimeStore> {
  return {
    runtimes: await Bucket.open(bus, BUCKETS.runtimes, Runtime, { disposable: true }),
    settings: await Bucket.open(bus, BUCKETS.runtimes, StoredSettings, { disposable: true }),
  };
}

/** A key may not hold the `~` of a principal's id. */
const keyOf = (agent: string, conversation = 'runtime'): string =>
  `${agent.replace('~', '=')}.${conversation}`;

export async function publishRuntime(
  { runtime: store }: Gateway,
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
  gateway: Gateway,
  caller: Principal,
  { agent: handle, conversationId }: GetRuntimeRequest,
): Promise<GetRuntimeResponse> {
  const { id } =
    handle && parseHandle(handle) !== caller.handle
      ? await ownAgent(gateway, caller, handle)
      : caller;
  const { runtime, controls } = await runtimeOf(gateway, id);
  if (!conversationId) return { runtime, settings: undefined };
  await requireSeat(gateway, id, conversationId);
  const { value = StoredSettings.create() } = await gateway.runtime.settings.get(
    keyOf(id, conversationId),
  );
  return { runtime, settings: effective(controls, value) };
}

export async function configure(
  gateway: Gateway,
  caller: Principal,
  { agent: handle, conversationId, values }: ConfigureRequest,
): Promise<ConfigureResponse> {
  const { id } = await ownAgent(gateway, caller, handle);
  await requireSeat(gateway, id, conversationId);
  const { controls } = await runtimeOf(gateway, id);
  const settings = effective(
    controls,
    await change(gateway, id, conversationId, (stored) => choose(controls, stored, values)),
  );

  const now = settings.pending.filter((changed) =>
    controls.some((c) => c.id === changed && c.liveBehavior === 'immediate'),
  );
  if (now.length > 0) {
    const pushed = {
      ...settings,
      values: new Map([...settings.values].filter(([control]) => now.includes(control))),
    };
    gateway.events.publish({
      principals: [id],
      event: { conversationId, what: { $case: 'configured', value: pushed } },
    });
  }
  return { settings };
}

export async function confirmSettings(
  gateway: Gateway,
  caller: Principal,
  { conversationId, values }: ConfirmSettingsRequest,
): Promise<ConfirmSettingsResponse> {
  await requireSeat(gateway, caller.id, conversationId);
  await change(gateway, caller.id, conversationId, (stored) => ({
    ...stored,
    // A value that has changed again since is still pending.
    pending: stored.pending.filter((id) => values.get(id) !== stored.values.get(id)),
  }));
  return {};
}

/** A turn starts the session, and takes up whatever was pending. */
export async function settingsForTurn(
  gateway: Gateway,
  agent: string,
  conversation: string,
): Promise<Settings> {
  const [{ controls }, stored] = await Promise.all([
    runtimeOf(gateway, agent),
    change(gateway, agent, conversation, (now) =>
      now.started && now.pending.length === 0 ? undefined : { ...now, started: true, pending: [] },
    ),
  ]);
  return effective(controls, stored);
}

export async function clearSettings(
  gateway: Gateway,
  agent: string,
  conversation: string,
): Promise<void> {
  await change(gateway, agent, conversation, (now) =>
    now.started || now.values.size > 0 ? StoredSettings.create() : undefined,
  );
}

export async function ownAgent(
  { directory }: Gateway,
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
  gateway: Gateway,
  agent: string,
): Promise<{ runtime: Runtime; controls: Control[] }> {
  const { value: runtime = Runtime.create() } = await gateway.runtime.runtimes.get(keyOf(agent));
  return { runtime, controls: controlsOf(parseDescriptor(runtime.descriptorJson)) };
}

async function change(
  gateway: Gateway,
  agent: string,
  conversation: string,
  edit: (stored: StoredSettings) => StoredSettings | undefined,
): Promise<StoredSettings> {
  const { value } = await gateway.runtime.settings.update(keyOf(agent, conversation), (now) =>
    edit(now ?? StoredSettings.create()),
  );
  return value ?? StoredSettings.create();
}
