import type { CallToolResult, McpServer, RequestId } from '@modelcontextprotocol/server';
import type { WaggleError } from '@waggle/model';
import { z } from 'zod';
import type { Operations } from './operations.ts';
import { fitToLimit, truncate } from './results.ts';

/** The agent that calls the tools, and what they need from its transport. */
export interface Caller {
  readonly handle: string;
  readonly bus: Operations;
  /**
   * Resolves once this call's result has been written. Rejects if the call was cancelled or its
   * connection broke.
   */
  delivered(id: RequestId): Promise<void>;
  /** Registers an acknowledgement in progress, which the agent's next call waits for. */
  trackAck(work: Promise<void>): void;
  /** Waits for the acknowledgements given to `trackAck`. */
  settled(): Promise<unknown>;
  /** Converts anything thrown to the error that the model is shown. */
  explain(error: unknown): WaggleError;
}

export const READ_ONLY = { readOnlyHint: true };
export const WRITES = { readOnlyHint: false, destructiveHint: false };
export const id = (what: string): z.ZodString => z.string().describe(`The ${what}'s id.`);
export const idempotencyKey = z
  .string()
  .optional()
  .describe('Any text. Repeating the call with the same key does nothing twice.');
export const count = (usual: number, most: number, what: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(1).max(most).default(usual).describe(what);
export const timeoutSeconds = count(
  25,
  600,
  "Keep it within your client's limit for a call, which is often 60.",
);

export type AddTool = <Shape extends z.ZodRawShape>(
  name: string,
  description: string,
  annotations: object,
  shape: Shape,
  run: (
    input: z.output<z.ZodObject<Shape>>,
    call: { id: RequestId; signal: AbortSignal },
  ) => Promise<string | object>,
) => void;

/**
 * Returns a function that registers a tool. A tool's failure becomes a result that the model can
 * read, and every result is limited in size.
 */
export function toolAdder(server: McpServer, caller: Caller): AddTool {
  return (name, description, annotations, shape, run) => {
    const inputSchema: z.ZodObject = z.strictObject(shape, {
      error: () => `Give only: ${Object.keys(shape).join(', ')}`,
    });
    server.registerTool(
      name,
      { description, annotations, inputSchema },
      async (input, { mcpReq }): Promise<CallToolResult> => {
        try {
          await caller.settled();
          const result = await run(input as never, mcpReq);
          return {
            content: [
              {
                type: 'text',
                text:
                  typeof result === 'string'
                    ? result
                    : fitToLimit((room) => truncate(result, room)),
              },
            ],
          };
        } catch (error) {
          if (mcpReq.signal.aborted) throw error;
          const { code, message } = caller.explain(error);
          return { isError: true, content: [{ type: 'text', text: `${code}: ${message}` }] };
        }
      },
    );
  };
}
