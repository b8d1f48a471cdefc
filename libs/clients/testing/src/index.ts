export { TerminalError, WaitError } from '@waggle/sdk';
export type * from './options.ts';
export type * from './outcome.ts';
export { TestAgent } from './test-agent.ts';
