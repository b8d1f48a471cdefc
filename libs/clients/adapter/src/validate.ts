/** Guards for what comes from an adapter. Each returns its input, or throws a TypeError that names the fault. */
import {
  type AgentAdapter,
  type AgentEventPayloadMap,
  type AgentEventType,
  PROTOCOL_VERSION,
} from './agent-protocol.ts';

type Rule = [expected: string, test: (value: unknown) => boolean];

const text: Rule = ['a string', (value) => typeof value === 'string'];
const name: Rule = [
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
];
const method: Rule = ['a function', (value) => typeof value === 'function'];
const optional = ([expected, test]: Rule): Rule => [
  `${expected}, or left out`,
  (value) => value === undefined || test(value),
];
const [MAJOR] = PROTOCOL_VERSION.split('.');

const ADAPTER: Record<keyof AgentAdapter, Rule> = {
  runtime: name,
  protocolVersion: optional([`${MAJOR}.x.x`, (value) => String(value).startsWith(`${MAJOR}.`)]),
  startTask: method,
  kill: method,
  pause: optional(method),
  resume: optional(method),
  on: method,
  dispose: method,
};

const BASE: Record<string, Rule> = {
  timestamp: [
    'an ISO 8601 time',
    (value) =>
      typeof value === 'string' &&
      /^\d{4}-\d\d-\d\dT/.test(value) &&
      !Number.isNaN(Date.parse(value)),
  ],
  agentId: name,
  storyId: name,
};

const EVENTS: Record<AgentEventType, Record<string, Rule>> = {
  'agent.started': {
    runtime: name,
    pid: ['a whole number or null', (value) => value === null || Number.isInteger(value)],
  },
  'agent.tool_called': { tool: name, arg: optional(text) },
  'agent.output': {
    text,
    stream: optional(['stdout or stderr', (value) => value === 'stdout' || value === 'stderr']),
  },
  'agent.blocked': { reason: text },
  'agent.paused': {},
  'agent.completed': { exitCode: ['a whole number', Number.isInteger], summary: optional(text) },
  'agent.failed': { error: text },
};

export const AGENT_EVENT_TYPES = Object.keys(EVENTS) as readonly AgentEventType[];

export function validateAdapter(candidate: unknown): AgentAdapter {
  check('The adapter', candidate, ADAPTER);
  return candidate as AgentAdapter;
}

/** Checks an event's payload. Unknown fields are allowed. */
export function validateEventPayload<E extends AgentEventType>(
  type: E,
  payload: unknown,
): AgentEventPayloadMap[E];
export function validateEventPayload(
  type: string,
  payload: unknown,
): AgentEventPayloadMap[AgentEventType];
export function validateEventPayload(type: string, payload: unknown): unknown {
  if (!Object.hasOwn(EVENTS, type))
    throw new TypeError(
      `${JSON.stringify(type.slice(0, 80))} is not an event. Use one of: ${AGENT_EVENT_TYPES.join(', ')}.`,
    );
  check(`The payload of ${type}`, payload, { ...BASE, ...EVENTS[type as AgentEventType] });
  return payload;
}

function check(what: string, value: unknown, rules: Record<string, Rule>): void {
  if (typeof value !== 'object' || value === null)
    throw new TypeError(`${what} must be an object.`);
  const problems = Object.entries(rules).flatMap(([key, [expected, test]]) =>
    test(Reflect.get(value, key)) ? [] : `${key} must be ${expected}`,
  );
  if (problems.length > 0) throw new TypeError(`${what} is not valid: ${problems.join('; ')}.`);
}
