import { ActivityState, Signal } from '@waggle/protocol';
import { z } from 'zod';
import { setActivity } from '../../../conversations/activity.ts';
import { descriptorSchema } from '../../../runtime/descriptor.ts';
import { sendSignal } from '../../../runtime/send-signal.ts';
import { configure, getRuntime, publishRuntime, syncSettings } from '../../../runtime/settings.ts';
import { type Route, route } from '../route.ts';
import {
  nothing,
  runtime,
  runtimeJson,
  settings,
  settingsJson,
  signal,
  strings,
  values,
} from '../shapes.ts';

const STATES = {
  idle: ActivityState.UNSPECIFIED,
  thinking: ActivityState.THINKING,
  streaming: ActivityState.STREAMING,
  tool: ActivityState.TOOL,
  waiting_input: ActivityState.WAITING_INPUT,
};
const SIGNALS = {
  interrupt: Signal.INTERRUPT,
  stop_and_drop: Signal.STOP_AND_DROP,
  new_session: Signal.NEW_SESSION,
};
const progress = {
  conversationId: z.string(),
  text: z.string().default(''),
  turnId: z.string().default(''),
};

export const runtimeRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/streaming',
    summary: 'Show a live preview of the reply. It is not stored.',
    body: z.strictObject(progress),
    response: nothing,
    handle: ({ deps, caller, body: { conversationId, ...shown } }) =>
      setActivity(deps, caller, {
        conversationId,
        activity: { ...shown, agent: '', state: ActivityState.STREAMING },
      }),
  }),
  route({
    method: 'POST',
    path: '/runtime/turn',
    summary: 'Show what the agent is doing. It lapses in 15 seconds, and `idle` clears it.',
    body: z.strictObject({
      ...progress,
      state: z.enum(['thinking', 'streaming', 'tool', 'waiting_input', 'idle']),
    }),
    response: nothing,
    handle: ({ deps, caller, body: { conversationId, state, ...shown } }) =>
      setActivity(deps, caller, {
        conversationId,
        activity: { ...shown, agent: '', state: STATES[state] },
      }),
  }),
  route({
    method: 'POST',
    path: '/runtime/status',
    summary: "Publish the runtime's descriptor, and the signals that it honours.",
    body: z.strictObject({
      runtime: z.string().default('generic'),
      runtimeDescriptor: descriptorSchema.optional(),
      signals: z.array(signal).default([]),
    }),
    response: nothing,
    handle: ({ deps, caller, body }) =>
      publishRuntime(deps, caller, {
        runtime: {
          name: body.runtime,
          descriptorJson: JSON.stringify(body.runtimeDescriptor ?? {}),
          signals: body.signals.map((name) => SIGNALS[name]),
        },
      }),
  }),
  route({
    method: 'POST',
    path: '/runtime/config',
    summary:
      "Take up the agent's settings at the start of a turn, or with `applied` confirm pushed ones.",
    body: z.strictObject({ conversationId: z.string(), applied: values.optional() }),
    response: settings,
    async handle({ deps, caller, body: { conversationId, applied } }) {
      const confirmed = applied && new Map(Object.entries(applied));
      return settingsJson(await syncSettings(deps, caller, conversationId, confirmed));
    },
  }),
  route({
    method: 'GET',
    path: '/agents/:agent/runtime',
    summary: 'What an agent offers, for itself and its owner.',
    response: runtime,
    handle: async ({ deps, caller, params: { agent } }) =>
      runtimeJson((await getRuntime(deps, caller, { agent, conversationId: '' })).runtime),
  }),
  route({
    method: 'GET',
    path: '/conversations/:conversationId/agents/:agent/config',
    summary: "An agent's settings in a conversation, for itself and its owner.",
    response: settings,
    handle: async ({ deps, caller, params }) =>
      settingsJson((await getRuntime(deps, caller, params)).settings),
  }),
  route({
    method: 'PUT',
    path: '/conversations/:conversationId/agents/:agent/config',
    summary: "Choose among an agent's controls, as its owner.",
    body: z.strictObject({ values }),
    response: settings,
    handle: async ({ deps, caller, params, body }) =>
      settingsJson(
        (
          await configure(deps, caller, {
            ...params,
            values: new Map(Object.entries(body.values)),
          })
        ).settings,
      ),
  }),
  route({
    method: 'POST',
    path: '/conversations/:conversationId/agents/:agent/signals',
    summary: 'Interrupt an agent, drop its queue or start a new session, as its owner.',
    body: z.strictObject({ signal }),
    response: z.object({ turnId: z.string().nullable(), droppedMessageIds: strings }),
    async handle({ deps, caller, params, body }) {
      const { event } = await sendSignal(deps, caller, {
        ...params,
        signal: SIGNALS[body.signal],
      });
      return { turnId: event?.turnId || null, droppedMessageIds: event?.droppedMessageIds ?? [] };
    },
  }),
];
