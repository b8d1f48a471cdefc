import {
  ActivityState,
  Decision,
  Ground,
  LegState,
  Priority,
  RequestStatus,
  Role,
  SagaState,
  Signal,
  Stage,
  StalePolicy,
  TaskState,
  TaskWish,
} from '@waggle/protocol';
import { quote, WaggleError } from '../errors/waggle-error.ts';

export const KINDS = [
  'brainstorm',
  'review_request',
  'review_response',
  'question',
  'answer',
  'decision',
  'status',
  'todo',
] as const;

/** Highest first. */
export const PRIORITIES: readonly Priority[] = [Priority.URGENT, Priority.NORMAL, Priority.LOW];

type Name<Enum> = Lowercase<keyof Enum & string>;

function namer<Enum extends Record<string, number>>(values: Enum): (value: number) => Name<Enum> {
  const names = new Map(Object.entries(values).map(([name, value]) => [value, name.toLowerCase()]));
  return (value) => (names.get(value) ?? 'unspecified') as Name<Enum>;
}

export const priorityName = namer(Priority);
export const stageName = namer(Stage);
export const groundName = namer(Ground);
export const statusName = namer(RequestStatus);
export const taskStateName = namer(TaskState);
export const taskWishName = namer(TaskWish);
export const decisionName = namer(Decision);
export const stalePolicyName = namer(StalePolicy);
export const sagaStateName = namer(SagaState);
export const legStateName = namer(LegState);
export const roleName = namer(Role);
export const signalName = namer(Signal);
export const activityName = namer(ActivityState);

export function parsePriority(text: string): Priority {
  const priority = PRIORITIES.find((value) => priorityName(value) === text);
  if (priority !== undefined) return priority;
  throw new WaggleError(
    'invalid_input',
    `${quote(text)} is not a priority. Use urgent, normal or low.`,
  );
}

/** Accepts the empty kind, which means none. */
export function parseKind(text: string): string {
  if (text === '' || (KINDS as readonly string[]).includes(text)) return text;
  throw new WaggleError(
    'invalid_input',
    `${quote(text)} is not a kind. Use one of: ${KINDS.join(', ')}.`,
  );
}
