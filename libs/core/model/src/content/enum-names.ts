import {
  ActivityState,
  AskRole,
  Decision,
  Expectation,
  Ground,
  LegState,
  Priority,
  RequestStatus,
  Role,
  SagaState,
  Signal,
  Stage,
  StalePolicy,
  StepKind,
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

function enumNamer<Enum extends Record<string, number>>(
  values: Enum,
): (value: number) => Name<Enum> {
  const names = new Map(Object.entries(values).map(([name, value]) => [value, name.toLowerCase()]));
  return (value) => (names.get(value) ?? 'unspecified') as Name<Enum>;
}

export const priorityName = enumNamer(Priority);
export const stageName = enumNamer(Stage);
export const groundName = enumNamer(Ground);
export const statusName = enumNamer(RequestStatus);
export const taskStateName = enumNamer(TaskState);
export const taskWishName = enumNamer(TaskWish);
export const decisionName = enumNamer(Decision);
export const stalePolicyName = enumNamer(StalePolicy);
export const sagaStateName = enumNamer(SagaState);
export const legStateName = enumNamer(LegState);
export const roleName = enumNamer(Role);
export const stepKindName = enumNamer(StepKind);
export const askRoleName = enumNamer(AskRole);
export const expectationName = enumNamer(Expectation);
export const signalName = enumNamer(Signal);
export const activityName = enumNamer(ActivityState);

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
