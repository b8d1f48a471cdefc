/** Tools for the Vercel AI SDK. Their schemas are Standard Schemas, so neither it nor zod is needed here. */
import type { Decision } from './scores.ts';
import type { CoordinationSession, SessionDecision } from './session.ts';

type JsonSchema = Record<string, unknown>;

export interface ToolSchema<Input> {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly types?: { readonly input: Input; readonly output: Input };
    validate(value: unknown): { value: Input } | { issues: { message: string }[] };
    readonly jsonSchema: { input(): JsonSchema; output(): JsonSchema };
  };
}

export interface CoordinationTool<Input, Output> {
  readonly description: string;
  readonly inputSchema: ToolSchema<Input>;
  execute(input: Input): Promise<Output>;
}

export interface ToolDecision {
  decision: Decision;
  score: number;
  hasEmergency: boolean;
  features: string[];
  /** Each feature's share of the reports. */
  support: Record<string, number>;
}

export type CoordinationTools = {
  reportObservation: CoordinationTool<
    { agentName?: string; features: string[] },
    ReturnType<CoordinationSession['report']>
  >;
  getConsensus: CoordinationTool<object, ToolDecision>;
  requestDecision: CoordinationTool<object, ToolDecision>;
};

/**
 * Creates tools with which a model can vote in `session`. Give `agentName` if you can: without it
 * the model names itself, and can report as any agent.
 */
export function createCoordinationTools(
  session: CoordinationSession,
  { agentName }: { agentName?: string } = {},
): CoordinationTools {
  const toToolDecision = ({
    decision,
    aggregatedFeatures: features,
    confidence,
    result,
  }: SessionDecision): ToolDecision => {
    const support = Array.from(session.schema.featureToBit, ([name, bit]) => [
      name,
      confidence.get(bit) ?? 0,
    ]);
    return {
      decision,
      score: result.finalScore,
      hasEmergency: result.hasEmergency,
      features,
      support: Object.fromEntries(support),
    };
  };
  const emptyInput = schemaOf<object>(
    () => ({}),
    () => undefined,
  );
  return {
    reportObservation: {
      description:
        'Vote: report every feature that you observe. It replaces your earlier report in this round.',
      inputSchema: schemaOf(
        () => ({
          ...(agentName === undefined && {
            agentName: { type: 'string', description: 'Your name.' },
          }),
          features: {
            type: 'array',
            items: { type: 'string' },
            description: `Any of: ${[...session.schema.featureToBit.keys()].join(', ')}.`,
          },
        }),
        (input) => {
          if (
            !Array.isArray(input.features) ||
            input.features.some((name) => typeof name !== 'string')
          )
            return 'features must be a list of names.';
          return typeof (agentName ?? input.agentName) === 'string'
            ? undefined
            : 'agentName must be a string.';
        },
      ),
      execute: async (input) => session.report(agentName ?? input.agentName ?? '', input.features),
    },
    getConsensus: {
      description: 'See where the vote stands. The round goes on.',
      inputSchema: emptyInput,
      execute: async () => toToolDecision(session.peek()),
    },
    requestDecision: {
      description: 'End the round, and get its decision.',
      inputSchema: emptyInput,
      execute: async () => toToolDecision(session.decide()),
    },
  };
}

function schemaOf<Input>(
  properties: () => JsonSchema,
  findProblem: (input: Record<string, unknown>) => string | undefined,
): ToolSchema<Input> {
  const json = (): JsonSchema => ({
    type: 'object',
    properties: properties(),
    required: Object.keys(properties()),
    additionalProperties: false,
  });
  return {
    '~standard': {
      version: 1,
      vendor: 'waggle',
      jsonSchema: { input: json, output: json },
      validate(value) {
        const message =
          typeof value === 'object' && value !== null
            ? findProblem(value as Record<string, unknown>)
            : 'The input must be an object.';
        return message ? { issues: [{ message }] } : { value: value as Input };
      },
    },
  };
}
